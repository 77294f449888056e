//! The manual's quick commands, as they are written.

use std::path::Path;

use super::Desk;

/// A block marked `sh quick` is run, and a line that ends in `# fails` must exit with 1. A block
/// marked with a file's name is saved under it.
#[test]
fn every_quick_command_runs() {
    let mut commands = 0;
    for page in Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("docs")
        .read_dir()
        .unwrap()
    {
        let path = page.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "md") {
            continue;
        }
        let (desk, text) = (Desk::new(), std::fs::read_to_string(path).unwrap());
        for block in text.split("```").skip(1).step_by(2) {
            let (marks, body) = block.split_once('\n').unwrap();
            match marks.trim().split_once(' ') {
                Some(("sh", "quick")) => {
                    for line in body.lines() {
                        let (command, comment) = line.split_once('#').unwrap_or((line, ""));
                        let status = i32::from(comment.trim() == "fails");
                        desk.exits(status, command.trim().strip_prefix("gaussdraw ").unwrap());
                        commands += 1;
                    }
                }
                Some((_, name)) => _ = desk.write(name, body),
                None => {}
            }
        }
    }
    assert!(commands >= 15, "only {commands} commands were found");
}
