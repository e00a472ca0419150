//! In debug builds, finds views of one grid that overlap across threads.
//!
//! A view counts as alive until its thread next reports progress or leaves its task: only then can another thread
//! know that it is done with. So two such views, of which one writes, are a race whether or not the accesses meet.

use std::sync::Mutex;

use super::Area;
use crate::schedule::{Epoch, lock};

/// A new view is looked for among so many of its thread's latest, which keeps the lists short.
const RECENT: usize = 8;

/// The views that one thread has made in its current epoch.
struct Views {
    epoch: Epoch,
    reads: Vec<Area>,
    writes: Vec<Area>,
}

#[derive(Default)]
pub struct Watch(Mutex<Vec<Views>>);

impl Watch {
    /// Panics if another thread's view is in the way.
    #[track_caller]
    pub fn note(&self, area: Area, is_write: bool) {
        let mut threads = lock(&self.0);
        threads.retain(|views| views.epoch.is_current());
        for other in threads.iter().filter(|views| !views.epoch.is_ours()) {
            let mut rivals = other.writes.iter().chain(other.reads.iter().filter(|_| is_write));
            if let Some(rival) = rivals.find(|rival| rival.intersect(area).samples() > 0) {
                let access = if is_write { "written" } else { "read" };
                panic!("{area:?} is {access} while another thread has a view of {rival:?}");
            }
        }
        let own = threads.iter().position(|views| views.epoch.is_ours()).unwrap_or_else(|| {
            threads.push(Views { epoch: Epoch::now(), reads: Vec::new(), writes: Vec::new() });
            threads.len() - 1
        });
        let list = if is_write { &mut threads[own].writes } else { &mut threads[own].reads };
        if !list.iter().rev().take(RECENT).any(|known| known.encloses(area)) {
            list.push(area);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::picture::{Area, Grid, Lease};
    use crate::schedule::Progress;

    /// Whether `access` is refused on another thread.
    fn races(access: impl FnOnce() + Send) -> bool {
        std::thread::scope(|scope| scope.spawn(access).join().is_err())
    }

    #[test]
    fn a_write_is_in_the_way_until_progress_is_reported() {
        let grid = Grid::<u16>::new(128, 8);
        Lease::for_test().write(&grid, Area::new(64, 0, 8, 4));
        assert!(races(|| _ = grid.view(Area::new(60, 3, 5, 1))));
        assert!(races(|| Lease::for_test().set(&grid, 64, 0, 1)));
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
        assert!(races(|| Lease::for_test().set(&grid, 2, 2, 1)));
    }
}
