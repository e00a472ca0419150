//! The memory of a [`super::Grid`].
//!
//! Each row of a picture lies in another small page, so a block would miss the TLB on every row. On Linux, large
//! grids therefore ask for huge pages.

use bytemuck::Pod;

/// Zeroed cells, which are only ever reached through raw pointers.
pub(super) enum Storage<T: Pod> {
    Heap(*mut [T]),
    /// A mapping, and the bytes before its first huge page.
    #[cfg(target_os = "linux")]
    Mapped(memmap2::MmapRaw, usize),
}

impl<T: Pod> Storage<T> {
    pub fn zeroed(cells: usize) -> Self {
        #[cfg(target_os = "linux")]
        if let Some(mapped) = cells.checked_mul(size_of::<T>()).and_then(Self::in_huge_pages) {
            return mapped;
        }
        Self::Heap(Box::into_raw(bytemuck::zeroed_slice_box(cells)))
    }

    /// The last huge page is at least seven eighths full, or the rest goes in small pages, which waste less.
    #[cfg(target_os = "linux")]
    fn in_huge_pages(bytes: usize) -> Option<Self> {
        const PAGE: usize = 2 << 20;
        let huge = Some(bytes.checked_add(PAGE / 8)? / PAGE * PAGE).filter(|&huge| huge > 0)?;
        let mapping = memmap2::MmapRaw::from(memmap2::MmapMut::map_anon(bytes.max(huge).checked_add(PAGE)?).ok()?);
        let skipped = mapping.as_ptr().addr().wrapping_neg() % PAGE;
        // A system without huge pages refuses, and small ones serve.
        let _ = mapping.advise_range(memmap2::Advice::HugePage, skipped, huge);
        Some(Self::Mapped(mapping, skipped))
    }

    pub fn first(&self) -> *mut T {
        match self {
            Self::Heap(cells) => cells.cast(),
            #[cfg(target_os = "linux")]
            Self::Mapped(mapping, skipped) => mapping.as_mut_ptr().wrapping_add(*skipped).cast(),
        }
    }
}

impl<T: Pod> Drop for Storage<T> {
    fn drop(&mut self) {
        match *self {
            // SAFETY: the cells came from `Box::into_raw`, and no view outlives its grid.
            Self::Heap(cells) => drop(unsafe { Box::from_raw(cells) }),
            #[cfg(target_os = "linux")]
            Self::Mapped(..) => {}
        }
    }
}
