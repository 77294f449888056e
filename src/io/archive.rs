//! Zip and tar archives: finds the member that is meant.

use std::io::{Cursor, Read};

use super::content::Content;
use super::limits::read_bounded;
use super::load::unzipped;
use super::npz::{Zip, damaged_zip};
use super::request::Request;
use super::{npy, npz, unread, xlsx};
use crate::Result;
use crate::error::error;

const ZIP_MAGIC: &[u8] = b"PK\x03\x04";

/// Where a tar header says `ustar`.
const TAR_MAGIC_AT: usize = 257;

/// Enough of a member for the header of a `.npy` file.
const HEAD_BYTES: u64 = 1024;

pub(super) enum Member {
    /// The archive as a whole is one format.
    Read(Content),
    /// One file's name and bytes.
    File(String, Vec<u8>),
}

/// Returns `None` if the bytes are no archive.
pub(super) fn open(bytes: &[u8], request: &mut Request) -> Result<Option<Member>> {
    if bytes.starts_with(ZIP_MAGIC) {
        return open_zip(bytes, request).map(Some);
    }
    match bytes.get(TAR_MAGIC_AT..) {
        Some(
            [
                b'u',
                b's',
                b't',
                b'a',
                b'r',
                0 | b' ',
                b'0' | b' ',
                b'0' | 0,
                ..,
            ],
        ) => open_tar(bytes, request).map(Some),
        _ => Ok(None),
    }
}

fn open_zip(bytes: &[u8], request: &mut Request) -> Result<Member> {
    let mut zip = Zip::new(Cursor::new(bytes)).map_err(damaged_zip)?;
    let has = |name| zip.index_for_name(name).is_some();
    if has("format.npy") && has("shape.npy") {
        return Ok(Member::Read(Content::Sparse(npz::sparse_matrix(zip)?)));
    }
    if has("xl/workbook.xml") {
        return Ok(Member::Read(xlsx::decode(bytes, request)?.into()));
    }
    if has("xl/workbook.bin") || has("content.xml") {
        return Err(unread::refusal(
            "a binary Excel or OpenDocument workbook",
            "Save it as .xlsx or CSV.",
        ));
    }
    let paths = zip.file_names().map(|name| name.map(String::from));
    let mut paths: Vec<String> = paths.collect::<Result<_, _>>().map_err(damaged_zip)?;
    paths.retain(|path| is_users_file(path));
    if paths.iter().any(|path| path.ends_with(".npy")) {
        paths.retain(|path| path.ends_with(".npy"));
    }
    let mut shapes = Vec::new();
    for path in &paths {
        let member = zip.by_name(path).map_err(damaged_zip)?;
        let head = read_bounded(member.take(HEAD_BYTES), "the archive")?;
        shapes.push(npy::Npy::parse(&head).map_or(vec![0, 1], |file| file.shape));
    }
    let path = paths.swap_remove(choose(&paths, &shapes, request)?);
    let member = zip.by_name(&path).map_err(damaged_zip)?;
    let bytes = unzipped(read_bounded(member, "the archive")?)?;
    Ok(Member::File(path, bytes))
}

fn open_tar(bytes: &[u8], request: &mut Request) -> Result<Member> {
    let damaged = |cause| error!(File, "the tar archive is damaged or cut short ({cause})");
    let mut archive = tar::Archive::new(bytes);
    let mut paths = Vec::new();
    let mut places = Vec::new();
    for entry in archive.entries().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if entry.header().entry_type().is_file() && is_users_file(&path) {
            paths.push(path);
            places.push((entry.raw_file_position() as usize, entry.size()));
        }
    }
    let chosen = choose(&paths, &[], request)?;
    let (start, size) = places[chosen];
    let member = bytes.get(start..).unwrap_or_default().take(size);
    let bytes = unzipped(read_bounded(member, "the archive")?)?;
    Ok(Member::File(paths.swap_remove(chosen), bytes))
}

/// Folders and what macOS adds to an archive are not.
fn is_users_file(path: &str) -> bool {
    !path.ends_with('/') && !path.starts_with("__MACOSX") && !file_name(path).starts_with('.')
}

/// A member is named by its path, its file's name, or that name without its extension.
fn choose(paths: &[String], shapes: &[Vec<usize>], request: &mut Request) -> Result<usize> {
    let names: Vec<&str> = paths.iter().map(|path| file_name(path)).collect();
    let stems: Vec<String> = names.iter().map(|name| stem(name).into()).collect();
    let named = request
        .take_part(paths)
        .or_else(|| request.take_part(&names));
    // The SuiteSparse collection has `NAME/NAME.mtx`, beside such files as `NAME/NAME_b.mtx`.
    let is_main = |path: &String| {
        let mut parts = path.rsplit('/');
        parts.next().map(stem) == parts.next()
    };
    let named = named.or_else(|| request.take_part(&stems));
    match named.or_else(|| paths.iter().position(is_main)) {
        Some(chosen) => Ok(chosen),
        None => request.choose(&stems, shapes, "arrays"),
    }
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn stem(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}
