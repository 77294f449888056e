#!/bin/bash
# Makes the stored runs. Run it with release 1's binary, in a folder that holds a copy of `inputs`.
set -eu
gaussdraw="$1 --threads 1 --quiet"
sample="sample inputs/small.toml --seed 1"
deconvolve="deconvolve inputs/image.csv --psf gaussian:1.5 --seed 1"

# The exact answers, and for the image a long chain with exact draws.
for model in small terms matern exponential gaussian; do
    $gaussdraw sample inputs/$model.toml --sampler dense --draws 1 --no-draws --seed 1 --out answers/$model
done
$gaussdraw $deconvolve --boundary reflect --sampler cholesky --sweeps 10000 --out answers/image

# Finished shards, and what release 1 makes of them.
for i in 0 1; do
    $gaussdraw $sample --sampler po --draws 21 --shard $i/2 --out sample-shards/shard-$i
    $gaussdraw $deconvolve --burn-in 5 --sweeps 20 --shard $i/2 --out deconvolve-shards/shard-$i
done
$gaussdraw merge sample-shards --out answers/sample-shards
$gaussdraw merge deconvolve-shards --out answers/deconvolve-shards

# A fast clock brings the first checkpoint forward, which keeps the files small. The limit on a
# file's size then kills the run in the middle of a write.
for sampler in po sor; do
    prlimit --core=0 --fsize=30000 faketime -f '+0 x1000000' \
        $gaussdraw $sample --sampler $sampler --draws 4000 --out sample-killed-$sampler || true
done

for sampler in po rjpo; do
    out=deconvolve-killed-$sampler
    $gaussdraw $deconvolve --boundary reflect --sampler $sampler --burn-in 50 --sweeps 1500 --out $out &
    until [ -e $out/chain-0-0.state ]; do sleep 0.002; done
    kill -KILL $!
    wait $! || true
done

rm answers/*/report.html answers/image/chains.csv ./*-shards/*/report.html
