//! The memory of a [`super::Grid`].
//!
//! Each row of a picture lies in another small page, so a predicted block would miss the TLB on every row. On Linux,
//! reference pictures therefore ask for huge pages, which their grids share. Other frames do not: an encoder holds
//! many and reads them in order, and in a virtual machine their huge pages would take a tenth of a short encode.

use std::sync::Arc;

use bytemuck::Pod;

use crate::schedule::{Helpers, memory};

/// The bytes of a huge page.
#[cfg(target_os = "linux")]
const PAGE: usize = 2 << 20;

/// What may go unused to fill the last huge page. Otherwise the rest goes in small ones.
#[cfg(target_os = "linux")]
const MOST_WASTE: usize = PAGE / 2;

/// The bytes that one helper asks the system for at a time.
#[cfg(target_os = "linux")]
const RUN: usize = PAGE / 4;

/// Grids in an arena start at multiples of this.
const ALIGNMENT: usize = 64;

/// Zeroed memory that is handed out once, in order. Where it is empty, the heap serves.
#[derive(Default)]
pub(super) struct Arena {
    mapping: Option<Arc<Mapping>>,
    /// The bytes of the mapping that are not handed out yet.
    free: std::ops::Range<usize>,
}

#[cfg(target_os = "linux")]
type Mapping = memmap2::MmapRaw;

#[cfg(not(target_os = "linux"))]
pub(super) enum Mapping {}

#[cfg(not(target_os = "linux"))]
impl Mapping {
    fn as_mut_ptr(&self) -> *mut u8 {
        match *self {}
    }
}

/// How an arena gets its memory.
#[derive(Clone, Copy)]
pub(super) enum Pages<'a> {
    Huge,
    /// In large runs if they are many, which is quicker than a fault for each. These helpers share that work.
    Small(&'a Helpers),
    /// From the allocator, which has them at hand for a grid that is made anew for each picture.
    Heap,
    /// As they are touched, for a grid of which most never is.
    OnDemand,
}

impl Arena {
    /// For grids of these sizes in bytes.
    pub fn new(sizes: impl IntoIterator<Item = usize>, pages: Pages<'_>) -> Self {
        let add = |sum: usize, bytes: usize| sum.checked_add(bytes.checked_next_multiple_of(ALIGNMENT)?);
        match sizes.into_iter().try_fold(0, add) {
            Some(bytes) if memory::has_room(bytes) => Self::mapped(bytes, pages).unwrap_or_default(),
            _ => memory::refuse(),
        }
    }

    #[cfg(target_os = "linux")]
    fn mapped(bytes: usize, pages: Pages<'_>) -> Option<Self> {
        let huge = bytes.checked_add(MOST_WASTE)? / PAGE * PAGE;
        let length = match pages {
            Pages::Heap => return None,
            Pages::Huge | Pages::Small(_) if huge == 0 => return None,
            Pages::Huge => bytes.max(huge).checked_add(PAGE)?,
            Pages::Small(_) | Pages::OnDemand => bytes,
        };
        let mapping = memmap2::MmapRaw::from(memmap2::MmapOptions::new().len(length).map_anon().ok()?);
        let mut skipped = 0;
        // A system that does not know an advice refuses it, and gives small pages as they are touched.
        if let Pages::Huge = pages {
            skipped = mapping.as_ptr().addr().wrapping_neg() % PAGE;
            let _ = mapping.advise_range(memmap2::Advice::HugePage, skipped, huge);
        } else if let Pages::Small(helpers) = pages {
            helpers.map((0..bytes).step_by(RUN), |start| {
                let _ = mapping.advise_range(memmap2::Advice::PopulateWrite, start, RUN.min(bytes - start));
            });
        }
        Some(Self { mapping: Some(Arc::new(mapping)), free: skipped..skipped + bytes })
    }

    #[cfg(not(target_os = "linux"))]
    fn mapped(_: usize, _: Pages<'_>) -> Option<Self> {
        None
    }

    pub fn take<T: Pod>(&mut self, cells: usize) -> Storage<T> {
        const { assert!(align_of::<T>() <= ALIGNMENT) };
        let bytes = cells.checked_mul(size_of::<T>()).and_then(|bytes| bytes.checked_next_multiple_of(ALIGNMENT));
        match (&self.mapping, bytes) {
            (Some(mapping), Some(bytes)) if bytes <= self.free.len() => {
                self.free.start += bytes;
                Storage::Mapped(mapping.clone(), self.free.start - bytes)
            }
            _ => Storage::Heap(Box::into_raw(
                bytemuck::try_zeroed_slice_box(cells).unwrap_or_else(|()| memory::refuse()),
            )),
        }
    }
}

/// Zeroed cells, which are only ever reached through raw pointers.
pub(super) enum Storage<T: Pod> {
    Heap(*mut [T]),
    /// A mapping, and the bytes before the part that is this grid's alone.
    Mapped(Arc<Mapping>, usize),
}

impl<T: Pod> Storage<T> {
    pub fn first(&self) -> *mut T {
        match self {
            Self::Heap(cells) => cells.cast(),
            Self::Mapped(mapping, skipped) => mapping.as_mut_ptr().wrapping_add(*skipped).cast(),
        }
    }
}

impl<T: Pod> Drop for Storage<T> {
    fn drop(&mut self) {
        if let Self::Heap(cells) = *self {
            // SAFETY: the cells came from `Box::into_raw`, and no view outlives its grid.
            drop(unsafe { Box::from_raw(cells) });
        }
    }
}
