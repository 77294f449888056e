//! Lists of neighbours and edges, and a table of values by their codes.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = gaussdraw_fuzz::saved(bytes);
    let _ = gaussdraw::io::read_graph(&path);
    let [graph, model] = ["gal", "toml"].map(|extension| path.with_extension(extension));
    std::fs::write(&graph, "3\na 1 b\nb 2 a 1\n1 1 b\n").unwrap();
    let text = format!("shape = 3\n[[term]]\ngraph = {graph:?}\n[[term]]\ndata = {path:?}");
    std::fs::write(&model, text).unwrap();
    let _ = gaussdraw::problems::Problem::<f64>::from_model_file(&model);
});
