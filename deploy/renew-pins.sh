#!/bin/sh
# Pins the newest versions that pyproject.toml allows, for the image's Python. Needs uv.
set -eu
cd "$(dirname "$0")/.."
python=$(sed -n 's/^FROM python:\([0-9.]*\).* AS build$/\1/p' Dockerfile)

pin() {
    uv pip compile "$@" --upgrade --quiet --only-binary :all: \
        --python-version "$python" --python-platform linux \
        --annotation-style line --custom-compile-command "sh deploy/renew-pins.sh"
}

pin pyproject.toml --extra pva --output-file deploy/requirements.txt
sed -n 's/^requires = \["\(.*\)"\]$/\1/p' pyproject.toml |
    pin - --output-file deploy/build-requirements.txt
