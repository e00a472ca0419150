//! The memory of a [`super::Grid`].
//!
//! Each row of a picture lies in another small page, so a block would miss the TLB on every row. On Linux, large
//! grids therefore ask for huge pages, and the grids of one picture share them.

use std::sync::Arc;

use bytemuck::Pod;

use crate::schedule::memory;

/// The bytes of a huge page.
const PAGE: usize = 2 << 20;

/// What may go unused for the many frames that an encoder holds, and for the few that blocks are predicted from.
pub(super) const LITTLE_WASTE: usize = PAGE / 8;
pub(super) const REFERENCE_WASTE: usize = PAGE / 2;

/// Grids in an arena start at multiples of this.
const ALIGNMENT: usize = 64;

/// Zeroed memory that is handed out once, in order. Without huge pages it is empty, and the heap serves.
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

impl Arena {
    /// For grids of these sizes in bytes. Up to `waste` more may fill the last huge page; else the rest goes in small ones.
    pub fn new(sizes: impl IntoIterator<Item = usize>, waste: usize) -> Self {
        let add = |sum: usize, bytes: usize| sum.checked_add(bytes.checked_next_multiple_of(ALIGNMENT)?);
        match sizes.into_iter().try_fold(0, add) {
            Some(bytes) if memory::has_room(bytes) => Self::in_huge_pages(bytes, waste).unwrap_or_default(),
            _ => memory::refuse(),
        }
    }

    /// For a grid of which little is ever touched, so that a huge page would be mostly waste.
    pub fn sparse(bytes: usize) -> Self {
        let bytes = bytes.next_multiple_of(ALIGNMENT);
        if !memory::has_room(bytes) {
            memory::refuse();
        }
        #[cfg(target_os = "linux")]
        if let Ok(mapping) = memmap2::MmapMut::map_anon(bytes) {
            return Self { mapping: Some(Arc::new(mapping.into())), free: 0..bytes };
        }
        Self::default()
    }

    #[cfg(target_os = "linux")]
    fn in_huge_pages(bytes: usize, waste: usize) -> Option<Self> {
        let huge = Some(bytes.checked_add(waste)? / PAGE * PAGE).filter(|&huge| huge > 0)?;
        let mapping = memmap2::MmapRaw::from(memmap2::MmapMut::map_anon(bytes.max(huge).checked_add(PAGE)?).ok()?);
        let skipped = mapping.as_ptr().addr().wrapping_neg() % PAGE;
        // A system without huge pages refuses, and small ones serve.
        let _ = mapping.advise_range(memmap2::Advice::HugePage, skipped, huge);
        Some(Self { mapping: Some(Arc::new(mapping)), free: skipped..skipped + bytes })
    }

    #[cfg(not(target_os = "linux"))]
    fn in_huge_pages(_: usize, _: usize) -> Option<Self> {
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
