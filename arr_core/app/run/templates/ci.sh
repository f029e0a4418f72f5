#!/bin/sh
# Fails if a figure of the study or an output of its notebooks has changed.
# `./ci.sh --accept` stores today's as the ones to hold to.
set -eu
cd "$(dirname "$0")"
if [ "${1:-}" = --accept ]; then
    exec "${PYTHON:-python}" test_study.py
fi
exec "${PYTHON:-python}" -m pytest --nbval --nbval-current-env --tb=short test_study.py <notebooks> "$@"
