//! Comparisons, the harness's findings, and their pages.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use gaussdraw::compare::{Comparison, Entrant, Options, Row, Trial, compare};
use gaussdraw::verify::{self, Finding, Harness, Verdict};
use gaussdraw::{
    Abilities, Cholesky, DrawInfo, Error, ErrorKind, Gaussian, Guarantee, Method, Monitor, Noise,
    Progress, Result, Sampler, Spec,
};

use super::{assert_close, law_of_the_membrane, membrane};

/// A right sampler, whose draws are then moved by 1 at site 7.
struct Shifted(Cholesky<f64, 2>);

impl Sampler<f64, 2> for Shifted {
    fn shape(&self) -> [usize; 2] {
        self.0.shape()
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        let info = self.0.draw_into(noise, out)?;
        out[7] += 1.0;
        Ok(info)
    }

    fn abilities(&self) -> Abilities {
        Abilities::NONE
    }

    fn round_off(&self) -> Option<f64> {
        self.0.round_off()
    }

    fn why_not_affine(&self) -> Option<&str> {
        None
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        None
    }

    fn largest_state(&self) -> Option<usize> {
        None
    }
}

#[derive(Debug, Default)]
struct Counter(AtomicUsize);

impl Monitor for Counter {
    fn start(&self, _task: &str, _steps: Option<usize>) -> Progress {
        self.0.fetch_add(1, Ordering::Relaxed);
        Box::new(|_done: usize, _planned: Option<usize>| {})
    }

    fn warn(&self, _message: &str) {}

    fn reset_peak_memory(&self) {}

    fn peak_memory(&self) -> Option<usize> {
        Some(1000)
    }
}

fn right_draws(count: usize) -> Result<Vec<f64>> {
    let mut draws = vec![0.0; 12 * count];
    Cholesky::new(&membrane()?)?.draw_range(5, 0, &mut draws)?;
    Ok(draws)
}

/// Hands the values out in turn.
fn reader(values: Vec<f64>) -> impl FnMut(&mut [f64]) -> Result<()> {
    let mut values = values.into_iter();
    move |out| {
        out.fill_with(|| values.next().unwrap());
        Ok(())
    }
}

fn comparison(monitor: Arc<Counter>) -> Result<Comparison> {
    let unable = |_: &Gaussian<f64, 2>| Err::<Shifted, _>(Error::new(ErrorKind::Unsupported, "no"));
    let theirs = reader(right_draws(500)?);
    let entrants = [
        Entrant::new("shifted", |model| Cholesky::new(model).map(Shifted)),
        Entrant::new("unable", unable),
        Entrant::from(Method::Tree),
        Entrant::from("po:tolerance=1e-4".parse::<Spec>()?).named("<tight>"),
        Entrant::outside("theirs", vec![500], Guarantee::Exact, 2.0, theirs),
    ];
    let mut options = Options::default();
    options.seed = 3;
    options.draws = Some(500);
    options.repeats = 1;
    options.budget = Some(3600.0);
    options.monitor = monitor;
    compare(&membrane()?, entrants, &options)
}

#[test]
fn a_comparison_ranks_right_samplers_first_and_has_a_page() -> Result<()> {
    let monitor = Arc::new(Counter::default());
    let found = comparison(monitor.clone())?;
    assert!(monitor.0.load(Ordering::Relaxed) > 0);
    assert_eq!(found.verdict(), Verdict::Fail);
    let ranked: Vec<&Row> = found.ranked();
    assert_eq!([&ranked[3].name, &ranked[4].name], ["shifted", "unable"]);
    let ranks = found.ranks();
    assert!(ranks[1].is_none() && ranks[2] < ranks[0]);
    assert_eq!((&found.shape[..], found.scalar), (&[4, 3][..], "f64"));
    assert!(found.is_dense && found.threads >= 1);
    let _: &String = &found.processor;
    let (mean, covariance) = law_of_the_membrane();
    assert_close(found.mean.as_ref().unwrap(), mean.as_slice(), 1e-9);
    let variances = found.variances.as_ref().unwrap();
    assert_close(variances, covariance.diagonal().as_slice(), 1e-9);

    let tree: Trial = found.rows[2].trial.clone()?;
    assert_eq!(tree.report.verdict(), Verdict::Pass);
    assert!(tree.guarantee == Guarantee::Exact && !tree.is_chain && tree.acceptance == 1.0);
    assert!(tree.round_off.unwrap() < gaussdraw::ROUND_OFF_WARNING);
    assert!(tree.largest_state.is_some() && tree.memory_bytes.is_some());
    assert_eq!(tree.setup_timings, [tree.setup_seconds]);
    assert_eq!(tree.draw_timings, [tree.draw_seconds]);
    assert_eq!((tree.draw.len(), tree.autocorrelation_time()), (12, 1.0));
    let (least, most) = tree.effective_range();
    assert!((least..=most).contains(&tree.effective_seconds()));
    let po = found.rows[3].trial.clone()?;
    assert!(po.iterations > 0.0 && po.products > 0.0 && po.preconditioner.is_some());
    assert_close(
        &[found.rows[4].trial.clone()?.draw_seconds],
        &[0.004],
        1e-12,
    );

    #[cfg(feature = "report")]
    {
        let document: gaussdraw::report::Document =
            gaussdraw::report::comparison("a membrane", &found);
        assert!(document.text().contains("<tight>"));
        assert!(document.html().contains("a membrane") && !document.html().contains("<tight>"));
        let record: serde_json::Value = serde_json::from_str(&document.json()).unwrap();
        assert_eq!(record["samplers"][0]["name"], "shifted");
        assert_eq!(record["samplers"][0]["verdict"], "fail");
        let page = tempfile::tempdir().unwrap();
        document.write_page(page.path().join("page.html"))?;
        let written = std::fs::read_to_string(page.path().join("page.html")).unwrap();
        assert_eq!(written, document.html());
        assert!(!gaussdraw::report::printable("a\u{1b}[2Jb").contains('\u{1b}'));
    }
    Ok(())
}

#[test]
fn the_harness_measures_a_fault_and_maps_it() -> Result<()> {
    let model = membrane()?;
    let harness = Harness::new(&model, verify::Options::default())?;
    let report = harness.judge_fully(&mut Shifted(Cholesky::new(&model)?))?;
    assert_eq!(report.verdict(), Verdict::Fail);
    // Half the squared shift, times that site's precision of 8.
    assert_close(&[report.kl.unwrap()], &[4.0], 1e-6);
    #[cfg(feature = "report")]
    {
        let document = gaussdraw::report::verdict("mine", &[4, 3], &report);
        let record: serde_json::Value = serde_json::from_str(&document.json()).unwrap();
        assert_eq!(record["verdict"], "fail");
    }

    let mut draws = right_draws(2000)?;
    let report = harness.stream(&[1200, 800], Guarantee::Exact, &mut reader(draws.clone()))?;
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    assert!(report.findings.is_empty() && report.unseen.is_none());
    assert_eq!((report.draws, report.error_map.len()), (2000, 12));
    let report = harness.chains(&[&draws[..12_000], &draws[12_000..]])?;
    assert!(report.verdict() != Verdict::Fail && report.burn_in.len() == 2);

    draws.chunks_mut(12).for_each(|draw| draw[7] += 1.0);
    let report = harness.draws(&draws, Guarantee::Exact)?;
    assert!(report.kl_lower.unwrap() > 0.1);
    let finding: &Finding = &report.findings[0];
    assert!(finding.p < 1e-6 && !finding.to_string().is_empty());
    let _: (&str, &str, &str, &str) = (
        finding.check,
        finding.quantity,
        &finding.text,
        &finding.place,
    );
    let _: (f64, (f64, f64), &[usize]) = (finding.size, finding.interval, &finding.sites);
    let _: &Option<Vec<std::ops::Range<usize>>> = &finding.region;
    Ok(())
}
