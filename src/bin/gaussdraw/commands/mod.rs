//! Each command's arguments, and the call into the library that they make.

pub mod check;
pub mod compare;
pub mod imaging;
pub mod list;
pub mod reproduce;
pub mod sample;
pub mod texture;
