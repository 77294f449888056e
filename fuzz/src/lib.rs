//! What the fuzz targets share. Each hands its bytes to the public readers, as a file.

use std::path::PathBuf;

use gaussdraw::io::Reader;

/// Well below the fuzzer's own cap, so that an allocation which passes no guard stands out.
const MEMORY: u64 = 100_000_000;

pub fn saved(bytes: &[u8]) -> PathBuf {
    gaussdraw::set_memory_limit(Some(MEMORY));
    // The image and workbook readers catch the panics of other crates' codecs. Ours must count.
    static HOOK: std::sync::Once = std::sync::Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !panic.location().is_some_and(|place| place.file().contains("registry")) {
                report(panic);
            }
        }));
    });
    let path = std::env::temp_dir().join(format!("gaussdraw-fuzz-{}", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    path
}

/// Reads the bytes in every role, and once more with one of these names after the file's.
pub fn read(bytes: &[u8], names: &[&str]) {
    let path = saved(bytes);
    let mut reader = Reader::new();
    if let Ok(array) = reader.array(&path) {
        assert!(!array.values().is_empty());
    }
    let shapes: [&[usize]; 3] = [&[3], &[2, 3], &[2, 2, 2]];
    let _ = reader.field(&path, shapes[bytes.len() % shapes.len()]);
    let _ = reader.columns(&path, &["a", "2"]);
    if let Ok(matrix) = reader.matrix(&path) {
        assert!(matrix.values().iter().all(|value| value.is_finite()));
    }
    let name = names.get(bytes.len() % names.len().max(1));
    let named = name.map(|name| PathBuf::from(format!("{}:{name}", path.display())));
    for path in [Some(path), named].into_iter().flatten() {
        if let Ok(image) = reader.image(path) {
            let last = image.plane(image.frames() - 1, image.channels() - 1);
            assert_eq!(last.len(), image.rows() * image.columns());
        }
    }
}
