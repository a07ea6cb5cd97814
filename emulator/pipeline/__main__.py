"""Run Snakemake's command line, and print the cause of any failure as its last lines."""

from snakemake.cli import main

from emulator.pipeline.causes import collect_errors

if __name__ == "__main__":
    errors = collect_errors()
    try:
        main()
    except SystemExit as end:
        if end.code:
            errors.show()
        raise
