//! A message, with what its record says about it.

use super::Time;

#[derive(Clone, Copy, Default)]
pub struct Message<'a> {
    pub payload: &'a [u8],
    pub key: Option<&'a [u8]>,
    pub received: Option<Time>,
    pub topic: Option<&'a str>,
}
