#!/bin/sh
# Send a file from our source, through GNU Radio's air and two of our relays, to our destination.
#
#     sh air.sh IN OUT [STEM]
#
# Every address is STEM and two digits. The programs may start in any order.
set -eu
in=$1 out=$2 stem=${3:-tcp://127.0.0.1:55}
link="--relays 2 --group-size 1 --layers 1 --antennas 2"

build=$(mktemp -d)
air= nodes=
stop() { kill "$@" 2>/dev/null || true; for each; do wait "$each" || true; done; }
# The air ends last, or the relays would warn that it had left them.
trap 'stop $nodes; stop $air; rm -r "$build"' EXIT
trap 'exit 130' INT TERM

grcc -o "$build" "$(dirname "$0")/air.grc" >/dev/null
"${DSTBC_GNURADIO_PYTHON:-/usr/bin/python3}" "$build/air.py" --stem "$stem" &
air=$!

dstbc encode $link --in "$in" --out "${stem}00" &
nodes="$nodes $!"
for j in 0 1; do
    dstbc relay $link --index $j --in "${stem}1$j" --out "${stem}2$j" &
    nodes="$nodes $!"
done

# GNU Radio passes on no end mark. The destination stops at the last frame, and the rest with it.
dstbc decode $link --in "${stem}30" --out "$out" --idle-timeout 60
