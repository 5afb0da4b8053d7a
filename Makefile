RUN = scripts/with-firedrake

.PHONY: demo docs test lint

demo:
	$(RUN) firedrake-cutfem run examples/rising_bubble_2d.toml --output results/demo --overwrite \
		--set 'mesh.cells=[12, 24]' --set time.step=0.03125
	$(RUN) firedrake-cutfem plot results/demo

# The manual as a site, in build/site. A broken link fails it.
docs:
	$(RUN) mkdocs build --strict

# MPI ranks wait for each other very slowly on busy cores, so their tests run alone.
test:
	$(RUN) python3 -m pytest -m "not parallel" --numprocesses 2 --dist worksteal
	$(RUN) python3 -m pytest -m parallel

lint:
	$(RUN) ruff check .
	$(RUN) mypy
