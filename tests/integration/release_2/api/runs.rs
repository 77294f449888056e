//! The work of each command.

use std::path::PathBuf;

use gaussdraw::Result;
use gaussdraw::imaging::{Border, NoiseModel, Prior};
use gaussdraw::io::{read_array, write_npy};
use gaussdraw::run::{
    self, CheckOptions, CompareOptions, ImagingOptions, Options, Outcome, Outside, SampleOptions,
    Scalar, Shards, Source, SuperresOptions, TextureOptions, Tuning,
};
use gaussdraw::verify::Verdict;
use serde_json::Value;

use super::{MEMBRANE, assert_close, folder_with, law_of_the_membrane, normals};

fn into(out: PathBuf) -> Options {
    let mut options = Options::default();
    options.out = Some(out);
    options.seed = Some(1);
    options
}

fn values(outcome: &Outcome, file: &str) -> Result<Vec<f64>> {
    Ok(read_array(outcome.folder.join(file))?.into_values())
}

fn record(outcome: &Outcome) -> Value {
    serde_json::from_str(&outcome.json).unwrap()
}

#[test]
fn a_sample_has_its_moments_and_its_draws_are_checked_and_compared() -> Result<()> {
    let folder = folder_with(&MEMBRANE);
    let path = |name: &str| folder.path().join(name);
    let mut job = SampleOptions::new(Source::new(path("membrane.toml")));
    job.sampler = "cholesky".parse()?;
    job.draws = 500;
    let outcome = run::sample(&job, &into(path("out")))?;
    let (mean, covariance) = law_of_the_membrane();
    assert_close(&values(&outcome, "mean.npy")?, mean.as_slice(), 1e-10);
    let sd = covariance.diagonal().map(f64::sqrt);
    assert_close(&values(&outcome, "sd.npy")?, sd.as_slice(), 1e-10);
    let log_det = record(&outcome)["log_det"].as_f64().unwrap();
    assert_close(&[log_det], &[-covariance.determinant().ln()], 1e-9);
    assert!(outcome.warnings.is_empty() && !outcome.text.is_empty());
    assert!(outcome.verdict == Verdict::Pass && path("out/report.html").is_file());

    let mut check = CheckOptions::new(job.source.clone(), path("out/draws.npy"));
    check.alpha = 1e-7;
    assert_eq!(
        run::check(&check, &into(path("right")))?.verdict,
        Verdict::Pass
    );
    write_npy(path("white.npy"), &[500, 4, 3], &normals(6000, 1))?;
    let mut check = CheckOptions::from_files(job.source.clone(), vec![path("white.npy")]);
    check.chain = false;
    check.variables = Vec::new();
    assert_eq!(
        run::check(&check, &into(path("wrong")))?.verdict,
        Verdict::Fail
    );

    let mut theirs: Outside = "theirs=draws.npy:2.5".parse()?;
    assert_eq!(
        (&*theirs.name, theirs.seconds, theirs.chain),
        ("theirs", 2.5, false)
    );
    theirs.draws = path("out/draws.npy");
    let mut compare = CompareOptions::new(vec![job.source]);
    compare.samplers = vec!["tree".into(), "po".into()];
    compare.outside = vec![theirs];
    compare.tuning.tolerance = Some(1e-3);
    (compare.draws, compare.repeats, compare.budget) = (Some(300), 1, 3600.0);
    let outcome = run::compare(&compare, &into(path("compared")))?;
    assert_eq!(outcome.verdict, Verdict::Pass);
    let table = std::fs::read_to_string(path("compared/compare.csv")).unwrap();
    assert_eq!(table.lines().count(), 4);
    Ok(())
}

#[test]
fn shards_merge_and_a_folder_is_replaced_only_by_force() -> Result<()> {
    let folder = folder_with(&[]);
    let path = |name: &str| folder.path().join(name);
    let mut source = Source::new("disk");
    source.size = Some(12);
    let mut job = SampleOptions::new(source);
    job.sampler = "po".parse()?;
    job.preconditioner = Some("diagonal".into());
    job.tuning = Tuning::default();
    let whole = run::sample(&job, &into(path("whole")))?;
    for index in 0..2 {
        let mut options = into(path(&format!("parts/shard-{index}")));
        options.shard = Some(format!("{index}/2"));
        options.arguments = vec!["my".into(), "job".into()];
        run::sample(&job, &options)?;
    }
    let shards = Shards::open(&[path("parts")])?;
    assert_eq!(shards.arguments(), ["my", "job"]);
    assert!(shards.directory().is_some());
    let mut options = into(path("merged"));
    options.merge = Some(shards);
    let merged = run::sample(&job, &options)?;
    assert_eq!(values(&merged, "draws.npy")?, values(&whole, "draws.npy")?);

    let mut options = into(path("whole"));
    assert!(run::sample(&job, &options).is_err());
    options.resume = true;
    assert_eq!(record(&run::sample(&job, &options)?), record(&whole));
    (options.resume, options.force, options.scalar) = (false, true, Scalar::F32);
    job.sampler = "cholesky".parse()?;
    (job.preconditioner, job.no_draws) = (None, true);
    assert_eq!(record(&run::sample(&job, &options)?)["scalar"], "f32");
    assert!(!path("whole/draws.npy").exists());
    Ok(())
}

#[test]
fn a_source_is_a_matrix_or_a_model_file() -> Result<()> {
    let on_mesh = "shape = [3, 2]\n[[term]]\nspde = 'matern'\nrange = 2\ncell = 0.25\n";
    let folder = folder_with(&[
        ("q.csv", "2,-1\n-1,2\n"),
        ("b.csv", "3\n0\n"),
        ("m.toml", on_mesh),
    ]);
    let path = |name: &str| folder.path().join(name);
    let mut source = Source::new(path("q.csv"));
    source.rhs = Some(path("b.csv"));
    assert_close(
        source.load::<f64>()?.gaussian().rhs()?.as_slice(),
        &[3.0, 0.0],
        1e-12,
    );
    (source.mean, source.rhs, source.covariance) = (Some(path("b.csv")), None, true);
    assert_close(
        source.load::<f64>()?.gaussian().rhs()?.as_slice(),
        &[2.0, 1.0],
        1e-12,
    );

    source = Source::new(path("m.toml"));
    let problem = source.load::<f64>()?;
    assert_eq!(problem.files(), [source.problem]);
    assert_eq!(problem.result_shape(), [3, 2]);
    assert_eq!(problem.sites().unwrap().shape(), [3, 2]);
    assert_close(&problem.mesh_field().unwrap().variances()?, &[1.0; 6], 0.1);
    assert!(problem.regions().is_none());
    Ok(())
}

#[test]
fn images_are_restored_and_textures_grown() -> Result<()> {
    let folder = folder_with(&[("shifts.csv", "0,0\n1,1\n"), ("data.csv", "2,3,1\n5,1,0\n")]);
    let path = |name: &str| folder.path().join(name);
    let wave = |at: usize| 10.0 * ((at / 16) as f64 / 3.0).sin() * ((at % 16) as f64 / 4.0).cos();
    for (name, seed) in [("a.npy", 1), ("b.npy", 2)] {
        let noise = normals(256, seed);
        let image: Vec<f64> = (0..256).map(|at| wave(at) + 0.2 * noise[at]).collect();
        write_npy(path(name), &[16, 16], &image)?;
    }
    let mut imaging = ImagingOptions::default();
    imaging.psf = Some("gaussian:1.5".into());
    (imaging.boundary, imaging.size) = (Some(Border::Reflect), None);
    (imaging.prior, imaging.noise) = (Prior::Smooth, NoiseModel::Gaussian);
    (imaging.as_given, imaging.sampler) = (true, "po".parse()?);
    (imaging.sweeps, imaging.burn_in, imaging.chains) = (20, 20, 2);
    let mut options = into(path("sharp"));
    options.chain_memory = Some(1 << 30);
    let outcome = run::deconvolve(path("a.npy"), &imaging, &options)?;
    assert_close(
        &values(&outcome, "mean.npy")?,
        &Vec::from_iter((0..256).map(wave)),
        3.0,
    );

    let mut superres = SuperresOptions::default();
    superres.factor = Some(2.0);
    superres.shifts = Some(path("shifts.csv"));
    superres.imaging = imaging;
    let outcome = run::superres(
        &[path("a.npy"), path("b.npy")],
        &superres,
        &into(path("large")),
    )?;
    assert_eq!(values(&outcome, "sd.npy")?.len(), 32 * 32);

    let signs: Vec<f64> = (0..256).map(|at| f64::from(wave(at) > 0.0)).collect();
    write_npy(path("signs.npy"), &[16, 16], &signs)?;
    let mut texture = TextureOptions::new(path("signs.npy"));
    texture.methods = vec![gaussdraw::texture::Method::EfrosLeung];
    (texture.size, texture.window, texture.draws) = (vec![8, 6], Some(3), 1);
    (texture.data, texture.categorical) = (Some(path("data.csv")), true);
    (texture.tile, texture.icm, texture.mask, texture.bandwidth) = (false, false, None, None);
    (texture.levels, texture.sweeps, texture.block) = (None, None, None);
    let grown = values(
        &run::texture(&texture, &into(path("grown")))?,
        "texture.npy",
    )?;
    assert_eq!(
        (grown.len(), grown[2 * 6 + 3], grown[5 * 6 + 1]),
        (48, 1.0, 0.0)
    );
    Ok(())
}

#[cfg(feature = "reproduce")]
#[test]
fn experiments_are_listed_and_an_unknown_one_is_refused() {
    use gaussdraw::reproduce::{ReproduceOptions, Reproduction, experiments, reproduce};

    let is_it = |one: &Reproduction| one.name == "proposition-1" && !one.title.is_empty();
    assert!(experiments().iter().any(is_it));
    let mut job = ReproduceOptions::new("no-such-experiment");
    job.sweeps = Some(10);
    let folder = folder_with(&[]);
    assert!(reproduce(&job, &into(folder.path().into())).is_err());
}
