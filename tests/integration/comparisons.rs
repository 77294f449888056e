//! Comparisons from Rust, with a user's own samplers among the crate's.

use std::sync::{Arc, Mutex};

use gaussdraw::compare::{Comparison, Entrant, Options, compare};
use gaussdraw::verify::Verdict;
use gaussdraw::{
    Cholesky, ErrorKind, Gaussian, Grid, Guarantee, Method, Monitor, Progress, Sampler, Spec,
    Stencil,
};

fn membrane(shape: [usize; 2]) -> Gaussian<f64, 2> {
    let model = Gaussian::on(Grid::zero(shape)).prior(Stencil::laplacian());
    model.build().unwrap()
}

/// A sampler that is right, one that is wrong but says so, and one that cannot serve.
fn usual(options: &Options) -> Comparison {
    let entrants = [
        Entrant::from(Method::Fourier),
        Entrant::from("po:steps=2".parse::<Spec>().unwrap()),
        Entrant::new("<mine>", Cholesky::new),
    ];
    compare(&membrane([6, 4]), entrants, options).unwrap()
}

#[test]
fn a_users_sampler_is_ranked_with_ours() {
    let comparison = usual(&Options::default());
    let ranked = comparison.ranked();
    let names: Vec<&str> = ranked.iter().map(|row| &*row.name).collect();
    assert_eq!(names, ["<mine>", "po:steps=2", "fourier"]);
    let verdict = |place: usize| ranked[place].trial.as_ref().unwrap().report.verdict();
    assert_eq!([verdict(0), verdict(1)], [Verdict::Pass, Verdict::Fail]);
    assert_eq!(
        ranked[2].trial.as_ref().unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    assert_eq!(ranked[0].trial.as_ref().unwrap().memory_bytes, None);
    assert_eq!(comparison.verdict(), Verdict::Pass);
    assert_eq!(comparison.variances.unwrap().len(), 24);
}

#[test]
fn a_broken_promise_fails_the_comparison() {
    let too_narrow = |target: &Gaussian<f64, 2>| Cholesky::new(&target.reweighted(&[1.1])?);
    let entrants = [Spec::default().into(), Entrant::new("narrow", too_narrow)];
    let comparison = compare(&membrane([6, 4]), entrants, &Options::default()).unwrap();
    assert_eq!(comparison.rows[0].name, "dense");
    assert_eq!(comparison.verdict(), Verdict::Fail);
}

#[test]
fn a_comparison_in_which_no_sampler_runs_is_an_error() {
    let target = membrane([6, 4]);
    let refusal = |entrants: Vec<Entrant<f64, 2>>| {
        compare(&target, entrants, &Options::default())
            .unwrap_err()
            .kind()
    };
    assert_eq!(refusal(Vec::new()), ErrorKind::Invalid);
    let transposed = Entrant::new("transposed", |_| Cholesky::new(&membrane([4, 6])));
    assert_eq!(
        refusal(vec![Method::Fourier.into(), transposed]),
        ErrorKind::Shape
    );
}

#[derive(Debug, Default)]
struct Tasks(Mutex<Vec<String>>);

impl Monitor for Tasks {
    fn start(&self, task: &str, _: Option<usize>) -> Progress {
        self.0.lock().unwrap().push(task.into());
        Box::new(|_, _| {})
    }

    fn peak_memory(&self) -> Option<usize> {
        Some(7)
    }
}

#[test]
fn the_monitor_hears_of_each_sampler_and_supplies_its_memory() {
    let tasks = Arc::new(Tasks::default());
    let mut options = Options::default();
    options.monitor = tasks.clone();
    let comparison = usual(&options);
    assert_eq!(
        comparison.rows[2].trial.as_ref().unwrap().memory_bytes,
        Some(7)
    );
    assert_eq!(
        *tasks.0.lock().unwrap(),
        ["6×4: fourier", "6×4: po:steps=2", "6×4: <mine>"]
    );
}

#[cfg(feature = "report")]
#[test]
fn a_comparison_and_a_verdict_each_give_a_page_text_and_json() {
    use gaussdraw::report;
    use serde_json::Value;

    let comparison = usual(&Options::default());
    let document = report::comparison("a membrane", &comparison);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("page.html");
    document.write_page(&path).unwrap();
    let page = std::fs::read_to_string(path).unwrap();
    assert!(page.contains("The evidence on &lt;mine&gt;") && !page.contains("<mine>"));
    assert!(document.text().contains("fail (expected)"));
    let json: Value = serde_json::from_str(&document.json()).unwrap();
    assert_eq!(json["samplers"][2]["rank"], 1);

    let found = &comparison.rows[1].trial.as_ref().unwrap().report;
    let document = report::verdict("two steps", &comparison.shape, found);
    assert!(document.html().contains("The verdict on two steps: fail"));
    let json: Value = serde_json::from_str(&document.json()).unwrap();
    assert_eq!(json["verdict"], "fail");
}

#[test]
fn rows_are_tied_unless_a_gap_parts_their_ranges() {
    let target = membrane([3, 2]);
    let entrants = [9.0, 1.0, 1.15, 1.3, 2.0].map(|seconds| {
        let (mut sampler, mut done) = (Cholesky::new(&target).unwrap(), 0);
        Entrant::outside(
            "",
            vec![500],
            Guarantee::Exact,
            seconds,
            move |out: &mut [f64]| {
                sampler.draw_range(1, done, out)?;
                done += out.len() as u64 / 6;
                Ok(())
            },
        )
    });
    let comparison = compare(&target, entrants, &Options::default()).unwrap();
    assert_eq!(comparison.ranks(), [5, 1, 1, 1, 4].map(Some));
}
