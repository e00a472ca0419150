//! In debug builds, finds views of one grid that must not overlap.
//!
//! **Across threads**, a view or a lease counts as alive until its thread next reports progress or leaves its task: only
//! then can another thread know that it is done with. So two of them, of which one writes, are a race whether or not
//! the accesses meet.
//!
//! **Within a thread**, the rule is that of Rust's references. A writable view ends every earlier view of its cells, and
//! any view ends an earlier writable one. Using a view that has been ended panics.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::Area;
use crate::schedule::{Epoch, lock};

/// A new view is looked for among so many of its thread's latest, which keeps the lists short.
const RECENT: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    /// A kernel reads through a pointer, and discards what lies beside its view.
    Slack,
    Write,
}

/// The views that one thread has made in its current epoch.
struct Views {
    epoch: Epoch,
    reads: Vec<Area>,
    /// With the claims of leases.
    writes: Vec<Area>,
    /// Each writable view, with its time.
    history: Vec<(u64, Area)>,
    /// What has been read of the last of those. The lease allows no earlier one to be alive.
    read_back: Vec<Area>,
}

#[derive(Default)]
pub struct Watch {
    threads: Mutex<Vec<Views>>,
    /// Counts writable views.
    clock: AtomicU64,
    has_read_back: AtomicBool,
}

fn overlap(first: Area, second: Area) -> bool {
    first.intersect(second).samples() > 0
}

impl Watch {
    pub fn now(&self) -> u64 {
        self.clock.load(Relaxed)
    }

    /// Lists an area as this thread's, and panics if another thread's is in the way.
    #[track_caller]
    fn enter(threads: &mut Vec<Views>, area: Area, is_write: bool) -> &mut Views {
        threads.retain(|views| views.epoch.is_current());
        for other in threads.iter().filter(|views| !views.epoch.is_ours()) {
            let mut rivals = other.writes.iter().chain(other.reads.iter().filter(|_| is_write));
            if let Some(rival) = rivals.find(|&&rival| overlap(rival, area)) {
                let access = if is_write { "written" } else { "read" };
                panic!("{area:?} is {access} while another thread has a view of {rival:?}");
            }
        }
        let own = threads.iter().position(|views| views.epoch.is_ours()).unwrap_or_else(|| {
            let (reads, writes, history, read_back) = Default::default();
            threads.push(Views { epoch: Epoch::now(), reads, writes, history, read_back });
            threads.len() - 1
        });
        let list = if is_write { &mut threads[own].writes } else { &mut threads[own].reads };
        if !list.iter().rev().take(RECENT).any(|known| known.encloses(area)) {
            list.push(area);
        }
        &mut threads[own]
    }

    /// For a new lease, which keeps other threads off all of its area, whatever it then writes.
    #[track_caller]
    pub fn note_claim(&self, area: Area) {
        Self::enter(&mut lock(&self.threads), area, true);
    }

    /// For a new view.
    #[track_caller]
    pub fn note(&self, area: Area, access: Access) {
        let threads = &mut lock(&self.threads);
        let own = Self::enter(threads, area, access == Access::Write);
        if access == Access::Write {
            own.history.push((self.clock.fetch_add(1, Relaxed) + 1, area));
            own.read_back.clear();
        } else if access == Access::Read && own.history.last().is_some_and(|last| overlap(last.1, area)) {
            own.read_back.push(area);
            self.has_read_back.store(true, Relaxed);
        }
    }

    /// False if [`Self::check_use`] has nothing to find, as for a grid that is only read.
    pub fn may_exclude(&self, made: u64, is_write: bool) -> bool {
        self.now() > made || is_write && self.has_read_back.load(Relaxed)
    }

    /// Panics if a view that was made at time `made` has been ended in `area`.
    #[track_caller]
    pub fn check_use(&self, area: Area, made: u64, is_write: bool) {
        let threads = lock(&self.threads);
        let Some(own) = threads.iter().find(|views| views.epoch.is_ours()) else { return };
        let written = own.history.iter().rev().take_while(|(time, _)| *time > made).map(|(_, area)| area);
        if let Some(rival) = written.chain(own.read_back.iter().filter(|_| is_write)).find(|&&it| overlap(it, area)) {
            panic!("a view of {area:?} is used after its thread has made another of {rival:?}, and one of them writes");
        }
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use crate::picture::{Area, Grid, Lease};
    use crate::schedule::Progress;

    /// Whether `access` is refused on another thread.
    fn races(access: impl FnOnce() + Send) -> bool {
        std::thread::scope(|scope| scope.spawn(access).join().is_err())
    }

    fn is_refused(access: impl FnOnce()) -> bool {
        catch_unwind(AssertUnwindSafe(access)).is_err()
    }

    #[allow(unsafe_code)]
    fn lease(grid: &Grid<u16>, area: Area) -> Lease {
        // SAFETY: the detector panics before any access that breaks the promise.
        unsafe { Lease::new([grid.claim(area)]) }
    }

    #[test]
    fn a_lease_is_in_the_way_until_progress_is_reported() {
        let grid = Grid::<u16>::new(128, 8);
        lease(&grid, Area::new(64, 0, 8, 4));
        assert!(races(|| _ = grid.view(Area::new(60, 3, 5, 1))));
        assert!(races(|| _ = lease(&grid, Area::new(64, 0, 1, 1))));
        assert!(!races(|| _ = grid.view(Area::new(40, 0, 8, 4))));
        // A kernel reads a vector past the end of each row.
        assert!(races(|| _ = grid.view(Area::new(40, 0, 8, 4)).as_ptr()));
        Progress::default().advance(1);
        assert!(!races(|| _ = grid.view(Area::new(64, 0, 8, 4))));
    }

    #[test]
    fn a_read_is_in_the_way_of_writes_alone() {
        let grid = Grid::<u16>::new(8, 8);
        grid.get(2, 2);
        assert!(!races(|| _ = grid.get(2, 2)));
        assert!(races(|| _ = lease(&grid, Area::new(2, 2, 1, 1))));
    }

    #[test]
    fn a_write_ends_the_earlier_views_of_its_own_thread() {
        let grid = Grid::<u16>::new(8, 8);
        let view = grid.view(grid.area());
        let mut first = Lease::for_test([&grid]);
        let mut written = first.write(&grid, Area::new(0, 4, 8, 1));
        assert!(is_refused(|| _ = view.row(4)) && is_refused(|| _ = view.as_ptr()));
        assert!(!is_refused(|| _ = view.row(3)) && !is_refused(|| written.fill(1)));
        Lease::for_test([&grid]).set(&grid, 7, 4, 2);
        assert!(is_refused(|| written.fill(1)));
    }

    #[test]
    fn a_read_ends_a_writable_view_of_its_own_thread() {
        let grid = Grid::<u16>::new(8, 8);
        let mut lease = Lease::for_test([&grid]);
        let mut written = lease.write(&grid, Area::new(0, 0, 4, 2));
        assert!(!is_refused(|| written.copy_from(grid.view(Area::new(4, 0, 4, 2)))));
        assert!(is_refused(|| written.copy_from(grid.view(Area::new(3, 1, 4, 2)))));
    }
}
