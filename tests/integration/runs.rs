//! The work of the commands, called from Rust.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use gaussdraw::run::{
    self, CheckOptions, CompareOptions, ImagingOptions, Options, SampleOptions, Shards, Source,
    SuperresOptions, TextureOptions,
};
use gaussdraw::verify::Verdict;
use gaussdraw::{Monitor, Progress};

fn into(out: PathBuf) -> Options {
    let mut options = Options::default();
    options.out = Some(out);
    options.seed = Some(1);
    options
}

fn lattice(sampler: &str) -> SampleOptions {
    let mut job = SampleOptions::new(Source::new("lattice"));
    job.sampler = sampler.parse().unwrap();
    job.draws = 300;
    job
}

#[test]
fn shards_merge_into_the_whole_runs_draws_which_pass_a_check() {
    let desk = tempfile::tempdir().unwrap();
    let path = |name: &str| desk.path().join(name);
    let job = lattice("po:tolerance=1e-6");
    run::sample(&job, &into(path("whole"))).unwrap();
    for index in 0..2 {
        let mut options = into(path(&format!("parts/shard-{index}")));
        options.shard = Some(format!("{index}/2"));
        run::sample(&job, &options).unwrap();
    }
    let mut options = into(path("merged"));
    options.merge = Some(Shards::open(&[path("parts")]).unwrap());
    let refusal = run::sample(&lattice("po:tolerance=1e-5"), &options).unwrap_err();
    assert!(refusal.to_string().contains("settings have changed"));
    let merged = run::sample(&job, &options)
        .unwrap()
        .folder
        .join("draws.npy");
    assert!(std::fs::read(&merged).unwrap() == std::fs::read(path("whole/draws.npy")).unwrap());

    let check = CheckOptions::new(job.source, merged);
    let outcome = run::check(&check, &into(path("checked"))).unwrap();
    assert_eq!(outcome.verdict, Verdict::Pass);
    let record = std::fs::read_to_string(path("checked/run.json")).unwrap();
    assert_eq!(record.trim_end(), outcome.json);
}

#[test]
fn a_shard_that_is_replaced_during_a_merge_is_refused() {
    let desk = tempfile::tempdir().unwrap();
    let path = |name: &str| desk.path().join(name);
    let job = lattice("cholesky");
    let make_shard = |index: usize, seed| {
        let mut options = into(path(&format!("parts/shard-{index}")));
        options.shard = Some(format!("{index}/2"));
        (options.seed, options.force) = (Some(seed), true);
        run::sample(&job, &options).unwrap();
    };
    make_shard(0, 1);
    make_shard(1, 1);
    let mut options = into(path("merged"));
    options.merge = Some(Shards::open(&[path("parts")]).unwrap());
    make_shard(1, 2);
    let refusal = run::sample(&job, &options).unwrap_err();
    assert!(refusal.to_string().contains("has replaced this shard"));
    assert!(!path("merged/run.json").exists());
}

#[test]
fn a_folder_is_locked_against_its_own_process_until_the_run_returns() {
    /// Starts a second run whenever the first begins a task.
    #[derive(Debug)]
    struct Intruder(Options, Mutex<Vec<String>>);

    impl Monitor for Intruder {
        fn start(&self, _: &str, _: Option<usize>) -> Progress {
            let refusal = run::sample(&lattice("tree"), &self.0).unwrap_err();
            self.1.lock().unwrap().push(refusal.to_string());
            Box::new(|_, _| {})
        }
    }

    let desk = tempfile::tempdir().unwrap();
    let mut options = into(desk.path().join("new/out"));
    options.force = true;
    let intruder = Arc::new(Intruder(options.clone(), Mutex::default()));
    options.monitor = intruder.clone();
    run::sample(&lattice("tree"), &options).unwrap();
    let refusals = intruder.1.lock().unwrap();
    assert!(refusals.len() >= 2 && refusals.iter().all(|text| text.contains("in use")));
    run::sample(&lattice("tree"), &intruder.0).unwrap();
}

#[test]
fn warnings_come_back_with_the_outcome() {
    let desk = tempfile::tempdir().unwrap();
    let outcome = run::sample(&lattice("po:steps=2"), &into(desk.path().into())).unwrap();
    assert!(outcome.warnings[0].starts_with("`po:steps=2` is approximate"));
}

#[test]
fn what_the_command_line_cannot_express_is_refused_too() {
    let desk = tempfile::tempdir().unwrap();
    let options = into(desk.path().join("out"));
    let nothing: [PathBuf; 0] = [];
    assert!(Shards::open(&nothing).is_err());
    assert!(run::superres(&nothing, &SuperresOptions::default(), &options).is_err());
    assert!(run::compare(&CompareOptions::new(Vec::new()), &options).is_err());

    let mut imaging = ImagingOptions::default();
    imaging.chains = 0;
    assert!(run::deconvolve("orieux-notebook", &imaging, &options).is_err());

    let mut texture = TextureOptions::new("grass");
    texture.methods.clear();
    assert!(run::texture(&texture, &options).is_err());

    let mut contradictory = options.clone();
    contradictory.resume = true;
    contradictory.force = true;
    assert!(run::sample(&lattice("tree"), &contradictory).is_err());
    assert!(!desk.path().join("out").exists());
}
