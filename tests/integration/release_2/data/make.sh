#!/bin/bash
# Makes the stored runs. Run it with release 2's binary, in a folder that holds a copy of `inputs`.
set -eu
gaussdraw="$1 --threads 1 --quiet --seed 1"

# The exact answers.
for model in kernel sum matern own coarse close; do
    $gaussdraw sample inputs/$model.toml --draws 1 --no-draws --out answers/$model
done

# Finished shards, and what release 2 makes of them.
for model in kernel built own close; do
    for i in 0 1; do
        $gaussdraw sample inputs/$model.toml --draws 21 --shard $i/2 --out $model-shards/shard-$i
    done
    $1 merge $model-shards --quiet --out answers/$model-shards
done

# Slow writes bring the first checkpoint forward, which keeps the files small. The kill comes once
# there are draws that the checkpoint does not count.
killed() {
    out=$1-killed
    strace -o /dev/null -e trace=write -e inject=write:delay_exit=300000 \
        $gaussdraw sample inputs/$1.toml --sampler $2 --draws 1000 --out $out &
    until [ -e $out/draws.state ]; do sleep 0.01; done
    size=$(stat -c %s $out/draws.npy.partial)
    until [ "$(stat -c %s $out/draws.npy.partial)" -gt "$size" ]; do sleep 0.01; done
    kill -KILL "$(pgrep -P $!)"
    wait $! || true
}
killed kernel auto
killed built auto
killed own po
killed close cholesky
killed coarse rjpo

rm -f answers/*/{report.html,*.tif} ./*-shards/*/report.html
