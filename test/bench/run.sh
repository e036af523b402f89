#!/usr/bin/env bash
# Prints every figure of docs/performance.md, in about three minutes. Linux only.
# Name parts to run only those: calls voice sim idle load.
set -euo pipefail
cd "$(dirname "$0")/../.."

# bench PACKAGE PATTERN TIME
bench() { go test -tags bench "$1" -run '^$' -bench "$2" -benchtime "$3" | grep -Ev '^(goos|goarch|pkg|cpu|PASS|ok|--- BENCH)' | tr -s ' \t' ' '; }

calls() {
  bench ./test/bench 'Connect|Press|Refer' 2000x
  bench ./test/bench DistantCall 20x
}
voice() {
  bench ./media Packets 1s
  bench ./test/bench 'GroupVoice|NewTalker' 1s
  bench . MouthToEar 40x
}
sim() { bench ./internal/sim Hour 1x; }
idle() { bench ./test/bench IdleDaemon 30x; }
load() {
  work=$(mktemp -d)
  trap 'rm -r "$work"' EXIT
  CGO_ENABLED=0 go build -o "$work" ./cmd/mcptt
  for clients in 500 5000; do
    "$work/mcptt" load --clients $clients 2>"$work/progress" || tail -1 "$work/progress"
    echo
  done
}

go version
grep -m1 'model name' /proc/cpuinfo || true
[ $# -gt 0 ] || set -- calls voice sim idle load
for part; do
  printf '\n== %s (at %d s; %d cores, load %s)\n' "$part" "$SECONDS" "$(nproc)" "$(cut -d' ' -f1 /proc/loadavg)"
  "$part"
done
