"""What a second thread and single precision gain."""

from collections.abc import Iterator

from contest import Result, gaussdraw

TREE = "sample thin-plate-column --size 512 --sampler tree --draws 128 --no-draws"
CHOLESKY = "sample thin-plate-column --size 512 --sampler cholesky --draws 1 --no-draws"
FOURIER = "sample thin-plate --size 1024 --sampler fourier --draws 256 --no-draws"
CHAINS = "superres orieux-2012 --sampler po --chains 2 --burn-in 100 --sweeps 400"

WORKS = {
    TREE: {"setup": "`tree`, 512²: set-up", "draws": "`tree`, 512²: 128 draws"},
    CHOLESKY: {"setup": "`cholesky`, 512²: set-up"},
    FOURIER: {"draws": "`fourier`, 1024²: 256 draws"},
    CHAINS: {"draws": "`superres`, `po`: two chains of 500 sweeps"},
}


def gains() -> Iterator[Result]:
    for command, works in WORKS.items():
        # The first run after other work finds the memory cold, which would count against its side.
        gaussdraw(command, 2)
        threaded, usual, single = gaussdraw(command, 2), gaussdraw(command), gaussdraw(f"{command} --scalar f32")
        for part, work in works.items():
            yield Result(f"{work}, two threads", threaded.seconds(part), "One thread", usual.seconds(part))
            yield Result(f"{work}, `f32`", single.seconds(part), "`f64`", usual.seconds(part))
