#!/usr/bin/env bash
# Usage: scripts/install-conda.sh FOLDER PACKAGE...
# Installs conda-forge's packages in FOLDER, unless just these are there already.
set -euo pipefail
folder=$1
shift
[ "$(cat "$folder/.packages" 2>/dev/null)" = "$*" ] && exit 0
command -v micromamba >/dev/null || {
  echo "Installing $* needs micromamba on the PATH." >&2
  exit 1
}
rm -rf "$folder"
micromamba create --yes --quiet --prefix "$folder" --channel conda-forge "$@"
echo "$*" >"$folder/.packages"
