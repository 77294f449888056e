//! Undoes the compression of one strip or tile.

use std::borrow::Cow;
use std::io::Read;

use flate2::read::ZlibDecoder;
use ruzstd::decoding::StreamingDecoder;

use super::directory::damaged;
use crate::Result;
use crate::error::error;
use crate::io::image::jpeg;
use crate::io::image::pixels::undecodable;
use crate::io::limits::{read_bounded, reserve};

pub const NONE: u64 = 1;
const FAX_4: u64 = 4;
const LZW: u64 = 5;
pub const JPEG: u64 = 7;
const DEFLATE: u64 = 8;
const PACK_BITS: u64 = 32773;
const OLD_DEFLATE: u64 = 32946;
const ZSTD: u64 = 50000;

/// What a chunk unpacks to, and what its codec needs to know.
#[derive(Clone, Copy)]
pub struct Chunk<'a> {
    pub compression: u64,
    pub columns: usize,
    pub row_bytes: usize,
    pub jpeg_tables: &'a [u8],
    /// Whether JPEG's components are luma and chroma.
    pub is_ycbcr: bool,
}

impl Chunk<'_> {
    /// Exactly these rows. Memory grows with the bytes that come out.
    pub fn unpack<'d>(&self, data: &'d [u8], rows: usize) -> Result<Cow<'d, [u8]>> {
        let size = rows.saturating_mul(self.row_bytes);
        let stream =
            |source: &mut dyn Read| read_bounded(source.take(size as u64), "the TIFF image");
        let mut bytes = match self.compression {
            NONE => return data.get(..size).map(Cow::Borrowed).ok_or_else(damaged),
            DEFLATE | OLD_DEFLATE => stream(&mut ZlibDecoder::new(data))?,
            ZSTD => stream(&mut StreamingDecoder::new(data).map_err(undecodable)?)?,
            LZW => lzw(data, size)?,
            PACK_BITS => pack_bits(data, size)?,
            JPEG => self.jpeg(data)?,
            FAX_4 => self.fax(data, rows)?,
            other => {
                let name = match other {
                    2 | 3 => "CCITT group 3".into(),
                    6 => "old JPEG".into(),
                    34887 => "LERC".into(),
                    34925 => "LZMA".into(),
                    50001 => "WebP".into(),
                    other => format!("method {other}"),
                };
                return Err(
                    error!(File, "a TIFF image compressed by {name} cannot be read").advice(
                        "Convert it with `gdal_translate -co COMPRESS=DEFLATE FILE x.tif`.",
                    ),
                );
            }
        };
        if bytes.len() < size {
            return Err(damaged());
        }
        bytes.truncate(size);
        Ok(bytes.into())
    }

    /// The tables that all chunks share are a stream of their own, with its own first and last marker.
    fn jpeg(&self, data: &[u8]) -> Result<Vec<u8>> {
        let stream = match (self.jpeg_tables, data) {
            ([tables @ .., 0xFF, 0xD9], [0xFF, 0xD8, rest @ ..]) => [tables, rest].concat(),
            _ => data.to_vec(),
        };
        let pixels = jpeg::pixels(&stream, self.is_ycbcr)?;
        match pixels.shape[1] * pixels.shape[2] == self.row_bytes {
            true => Ok(pixels.samples),
            false => Err(damaged()),
        }
    }

    /// Each line is given by the places where its bits change, starting from 0.
    fn fax(&self, data: &[u8], rows: usize) -> Result<Vec<u8>> {
        let (Ok(width), Ok(height)) = (u16::try_from(self.columns), u16::try_from(rows)) else {
            return Err(damaged());
        };
        let mut bytes = Vec::new();
        let outcome =
            fax::decoder::decode_g4(data.iter().copied(), width, Some(height), |changes| {
                let start = bytes.len();
                bytes.resize(start + self.row_bytes, 0);
                for (at, colour) in fax::decoder::pels(changes, width).enumerate() {
                    bytes[start + at / 8] |= u8::from(colour == fax::Color::Black) << (7 - at % 8);
                }
            });
        outcome.map(|()| bytes).ok_or_else(damaged)
    }
}

fn lzw(mut data: &[u8], size: usize) -> Result<Vec<u8>> {
    let mut decoder = weezl::decode::Decoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
    let mut bytes = Vec::new();
    let mut buffer = [0; 1 << 13];
    while bytes.len() < size {
        let step = decoder.decode_bytes(data, &mut buffer);
        data = &data[step.consumed_in..];
        reserve(&mut bytes, step.consumed_out)?;
        bytes.extend(&buffer[..step.consumed_out]);
        // What follows the last byte that is needed does not matter, and too few are refused later.
        if step.status.is_err() || step.consumed_in + step.consumed_out == 0 {
            break;
        }
    }
    Ok(bytes)
}

/// A signed count `n` stands before `n + 1` plain bytes, or before one that is repeated `1 − n` times.
fn pack_bits(mut data: &[u8], size: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while let [count, rest @ ..] = data
        && bytes.len() < size
    {
        reserve(&mut bytes, 128)?;
        let (plain, times) = match usize::from(*count) {
            128 => (0, 0),
            count @ ..128 => (count + 1, 1),
            count => (1, 257 - count),
        };
        let (run, after) = rest.split_at_checked(plain).ok_or_else(damaged)?;
        bytes.extend(run.iter().cycle().take(plain * times));
        data = after;
    }
    Ok(bytes)
}
