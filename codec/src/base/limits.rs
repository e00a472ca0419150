//! Bounds on what a stream may make a decoder or parser allocate.

use crate::{Error, Result};

/// Bounds on what a stream may make a decoder or parser allocate. Past one comes [`Error::LimitExceeded`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Luma samples of a picture. The default is 16384 x 9216.
    pub max_picture_samples: u64,
    /// Bytes of a NAL unit. The default is 256 MiB.
    pub max_nal_bytes: usize,
    /// Bytes that are sent and not yet read, and bytes of one coded picture. The default is 512 MiB.
    pub max_queued_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_picture_samples: 16384 * 9216, max_nal_bytes: 256 << 20, max_queued_bytes: 512 << 20 }
    }
}

impl Limits {
    pub(crate) fn check_picture(&self, (width, height): (u32, u32)) -> Result<()> {
        let most = self.max_picture_samples;
        if u64::from(width) * u64::from(height) > most {
            return Err(Error::LimitExceeded(format!("{width}x{height} is above max-picture-samples ({most})")));
        }
        Ok(())
    }

    /// `what` is the subject of the message.
    pub(crate) fn check_queued(&self, what: &str, bytes: usize) -> Result<()> {
        let most = self.max_queued_bytes;
        if bytes > most {
            return Err(Error::LimitExceeded(format!("{what} is larger than max-queued-bytes ({most})")));
        }
        Ok(())
    }
}
