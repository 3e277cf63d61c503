#!/bin/sh
# numba uses a cache only in a folder that it can write to, and the image may be mounted read-only.
set -eu
mkdir -p "$NUMBA_CACHE_DIR"
cp -R "$(dirname "$0")/kernels/." "$NUMBA_CACHE_DIR"
exec fractio "$@"
