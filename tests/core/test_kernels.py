from predictors.arrays import kernel


def test_a_kernel_runs_where_its_machine_code_cannot_be_kept():
    # A function without a file has no place for a cache, as in a read-only installation.
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert kernel(namespace["double"])(21) == 42
