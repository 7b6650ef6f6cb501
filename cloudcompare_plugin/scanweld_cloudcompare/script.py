"""The file to name after CloudCompare's -PYTHON_SCRIPT, where no plugin is loaded."""

if __name__ == "__main__":
    import os
    import sys

    # CloudCompare puts this file's own folder first on the path. The package is found from the one above.
    folder = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [path for path in sys.path if os.path.realpath(path) != os.path.realpath(folder)]
    sys.path.append(os.path.dirname(folder))

    from scanweld_cloudcompare import run_batch

    run_batch()
