"""Fills numba's cache on disk, so that parallel tests do not each compile the same functions."""

from droopline_simulator.study import run_study

if __name__ == "__main__":
    run_study("lv8", "self-consumption", days=1 / 24)
    run_study("suburb", "opf-feedback", days=1 / 24)
