//! Finding a record's header by its name.
//!
//! `rdkafka` can only list them all, and panics at a name that is not UTF-8. Any producer can write such a name, and
//! the service would then stop at that record after every start.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr;

use rdkafka::bindings::{rd_kafka_header_get_last, rd_kafka_message_headers};
use rdkafka::message::BorrowedMessage;
use rdkafka::types::{RDKafkaHeaders, RDKafkaRespErr};

const LONGEST_NAME: usize = 63;

/// The headers of a message, which owns them.
pub(super) struct Headers<'a>(*mut RDKafkaHeaders, PhantomData<&'a [u8]>);

impl<'a> Headers<'a> {
    /// `None` if the message has none.
    pub fn of(message: &'a BorrowedMessage<'_>) -> Option<Self> {
        let mut headers = ptr::null_mut();
        // SAFETY: the message is alive, and the call only writes the pointer.
        let code = unsafe { rd_kafka_message_headers(message.ptr(), &mut headers) };
        (code == RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR).then_some(Self(headers, PhantomData))
    }

    /// The value of the last header with this name, unless that is null.
    pub fn last(&self, name: &str) -> Option<&'a [u8]> {
        let mut terminated = [0_u8; LONGEST_NAME + 1];
        terminated[..LONGEST_NAME]
            .get_mut(..name.len())?
            .copy_from_slice(name.as_bytes());
        let (mut value, mut size) = (ptr::null::<c_void>(), 0);
        // SAFETY: the headers live as long as their message, and the name ends in a zero.
        let code =
            unsafe { rd_kafka_header_get_last(self.0, terminated.as_ptr().cast(), &mut value, &mut size) };
        if code != RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR || value.is_null() {
            return None;
        }
        // SAFETY: librdkafka gave `size` bytes at `value`, which nothing changes while the message is borrowed.
        Some(unsafe { std::slice::from_raw_parts(value.cast(), size) })
    }
}
