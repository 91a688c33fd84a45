//! Reading the numbers and strings that Avro and Protobuf share.

use foldin_core::event::{Cause, Reject};

/// The bytes that are still to be read.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn take(&mut self, count: u64) -> Result<&'a [u8], Reject> {
        let count = usize::try_from(count).unwrap_or(usize::MAX);
        self.0.split_off(..count).ok_or_else(cut_short)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Reject> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*array)
    }

    /// Seven bits a byte, the lowest first. The top bit says that more follow.
    #[inline]
    pub fn varint(&mut self) -> Result<u64, Reject> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Cause::Format.because("a number is longer than 64 bits"))
    }

    #[inline]
    pub fn zigzag(&mut self) -> Result<i64, Reject> {
        self.varint().map(unzigzag)
    }

    /// Avro's bytes, which follow their signed length.
    #[inline]
    pub fn avro_bytes(&mut self) -> Result<&'a [u8], Reject> {
        match u64::try_from(self.zigzag()?) {
            Ok(length) => self.take(length),
            Err(_) => Err(Cause::Format.because("a length is negative")),
        }
    }

    /// Protobuf's bytes, which follow their unsigned length.
    #[inline]
    pub fn protobuf_bytes(&mut self) -> Result<&'a [u8], Reject> {
        let length = self.varint()?;
        self.take(length)
    }
}

/// 0, 1, 2, 3 stand for 0, -1, 1, -2.
pub(crate) fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

#[cold]
fn cut_short() -> Reject {
    Cause::Format.because("the data is cut short")
}
