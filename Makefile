RUN = scripts/with-firedrake

.PHONY: demo test lint

demo:
	$(RUN) firedrake-cutfem run examples/rising_bubble_2d.toml --output results/demo --overwrite \
		--set 'mesh.cells=[12, 24]' --set time.step=0.03125
	$(RUN) firedrake-cutfem plot results/demo

test:
	$(RUN) python3 -m pytest --numprocesses 2 --dist loadfile

lint:
	$(RUN) ruff check .
	$(RUN) mypy
