"""Case files, meshes, results, checkpoints and plots."""
