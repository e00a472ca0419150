//! The one error type.

/// Why a call failed. The message names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The stream breaks the rules of H.266.
    #[error("invalid stream: {0}")]
    InvalidStream(String),
    /// The input is valid, but needs something that r266 does not have.
    #[error("unsupported: {0}")]
    Unsupported(String),
    /// A decoded picture differs from the hash that the stream carries for it.
    #[error("picture hash mismatch: {0}")]
    HashMismatch(String),
    /// An option has an unknown name or a bad value.
    #[error("invalid option: {0}")]
    InvalidOption(String),
    /// A picture or another argument does not fit the call.
    #[error("invalid argument: {0}")]
    InvalidArgument(String),
    /// The input is past one of the adjustable limits.
    #[error("limit exceeded: {0}")]
    LimitExceeded(String),
    /// A fault in r266 itself, or a resource that the system refused.
    #[error("internal error: {0}")]
    Internal(String),
}

/// The result of a call into r266.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Says which picture the damage is in, by its place in decoding order and its order count.
    pub(crate) fn in_picture(mut self, number: u64, poc: i32) -> Self {
        if let Self::InvalidStream(cause) | Self::HashMismatch(cause) = &mut self {
            *cause = format!("picture {number} (order count {poc}): {cause}");
        }
        self
    }

    #[cold]
    pub(crate) fn invalid(cause: impl Into<String>) -> Self {
        Self::InvalidStream(cause.into())
    }
}
