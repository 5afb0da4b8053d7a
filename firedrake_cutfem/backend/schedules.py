"""A fault of pyadjoint's checkpoint schedules, which gives wrong gradients with or without a cut."""

from functools import wraps
from typing import Any

from checkpoint_schedules import Forward, StorageType
from pyadjoint.checkpointing import CheckpointManager


def mend_schedules() -> None:
    """Keep what a step starts from until its adjoint has been taken.

    pyadjoint drops these values as soon as it has recomputed the step. The adjoint is then linearised about
    whatever the script's functions hold.
    """
    process = vars(CheckpointManager)["process_operation"]
    forward = process.dispatcher.dispatch(Forward)

    @wraps(forward)
    def keeping_inputs(manager: CheckpointManager, action: Forward, *arguments: Any, **keywords: Any) -> None:
        is_for_adjoint = action.write_adj_deps and action.storage == StorageType.WORK
        state = manager.tape.timesteps[action.n0].checkpointable_state if is_for_adjoint else ()
        inputs = {variable: variable.checkpoint for variable in state}
        forward(manager, action, *arguments, **keywords)
        for variable, checkpoint in inputs.items():
            if variable.checkpoint is None:
                variable.checkpoint = checkpoint

    process.register(Forward, keeping_inputs)
