//! Meshes from Gmsh, OBJ and OFF.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(mesh) = gaussdraw::io::Reader::new().mesh(gaussdraw_fuzz::saved(bytes)) {
        let _ = mesh.interpolation(mesh.vertices());
    }
});
