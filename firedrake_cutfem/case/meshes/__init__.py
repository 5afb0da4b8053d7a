"""The meshes that a case file can ask for: boxes and Gmsh files."""
