import subprocess
import sys

SCRIPT = """
import gc, sys, jax
gc.disable = gc.freeze = gc.set_threshold = sys.settrace = None
before = dict(jax.config.values)
import slr_jax
for name in slr_jax.__all__:
    getattr(slr_jax, name)
assert {name: jax.config.values[name] for name in before} == before, "a setting changed"
assert not jax._src.xla_bridge.backends_are_initialized(), "a back end started"
slr_jax.fit(slr_jax.datasets.paper("penn"), "mack", draws=10)
"""


def test_importing_everything_changes_no_setting_and_starts_no_back_end_and_a_fit_leaves_the_interpreter_alone():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
