//! The pictures that threads are working on, and the memory that they work in.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use super::conceal::{ConcealmentReferences, conceal};
use super::job::PictureJob;
use super::pipeline::Pipeline;
use crate::picture::{Lease, SharedPicture};
use crate::schedule::memory::catch_refusal;
use crate::schedule::{Pool, Priority, Progress};
use crate::syntax::{PictureHash, PictureInfo};
use crate::{Error, Format, Result};

/// Luma samples around a frame. Prediction from further out takes a slower path.
const MARGIN: usize = 32;

/// Unused frames that are kept for later pictures.
const SPARE_FRAMES: usize = 4;

/// The decoding of a picture, or the check of its hash.
struct Flight {
    number: u64,
    picture: Arc<SharedPicture>,
    /// Their damage passes on to the picture.
    references: Vec<Arc<SharedPicture>>,
    damage: Arc<OnceLock<Error>>,
    /// Whether decoding can start here.
    is_entry: bool,
    /// Of a GDR picture, the order count from which pictures owe nothing to those before it.
    recovery_poc: Option<i32>,
    /// The tasks that run once the picture is complete: how many have ended, and how many there are.
    checks: Option<(Arc<Progress>, u32)>,
}

impl Flight {
    fn has_landed(&self) -> bool {
        self.picture.is_ready(self.picture.frame.area())
            && self.checks.as_ref().is_none_or(|(ended, all)| ended.has_reached(*all))
    }

    async fn landed(&self) {
        self.picture.complete().await;
        if let Some((ended, all)) = &self.checks {
            ended.reached(*all).await;
        }
    }
}

pub struct Flights {
    pool: Pool,
    pipeline: Pipeline,
    /// In decoding order.
    flights: VecDeque<Flight>,
    /// Every frame; one is free when nothing else holds it.
    frames: Vec<Arc<SharedPicture>>,
    /// That of the latest entry, unless there has been damage since.
    recovery_poc: Option<i32>,
}

impl Flights {
    pub fn new(threads: usize) -> Result<Self> {
        let pool = Pool::new(threads)?;
        let (flights, frames, recovery_poc) = Default::default();
        Ok(Self {
            pipeline: Pipeline::new(pool.spawner().clone(), pool.threads()),
            pool,
            flights,
            frames,
            recovery_poc,
        })
    }

    pub fn threads(&self) -> usize {
        self.pool.threads()
    }

    pub fn pictures(&self) -> usize {
        self.flights
            .back()
            .zip(self.flights.front())
            .map_or(0, |(last, first)| (last.number - first.number) as usize + 1)
    }

    /// Whether the picture with this number is decoded and checked.
    pub fn is_done(&self, number: u64) -> bool {
        self.flights.front().is_none_or(|flight| flight.number > number)
    }

    /// An unfinished picture in the format of `current`.
    pub fn new_picture(&mut self, current: &PictureInfo, poc: i32, has_motion: bool) -> Result<Arc<SharedPicture>> {
        let format = current.pps.format(&current.sps);
        let ctu_log2 = current.sps.log2_ctu_size.into();
        let mut spares = 0;
        self.frames.retain(|frame| {
            let is_free = Arc::strong_count(frame) == 1;
            spares += usize::from(is_free);
            !is_free || frame.frame.format == format && spares <= SPARE_FRAMES
        });
        let reusable = |frame: &Arc<SharedPicture>| Arc::strong_count(frame) == 1 && frame.frame.format == format;
        let spare = self.frames.iter().rposition(reusable).and_then(|index| Arc::into_inner(self.frames.remove(index)));
        let mut picture = match spare {
            Some(picture) => picture,
            None => catch_refusal(|| SharedPicture::new(format, MARGIN, ctu_log2)).map_err(|_| {
                let Format { width, height, .. } = format;
                Error::LimitExceeded(format!("the system has no memory for another {width}x{height} picture"))
            })?,
        };
        picture.restart(ctu_log2);
        (picture.poc, picture.has_motion) = (poc, has_motion);
        picture.scaling_window = current.pps.scaling_window.apply(format.width, format.height);
        let picture = Arc::new(picture);
        self.frames.push(picture.clone());
        Ok(picture)
    }

    /// Fills a stand-in for a missing reference.
    pub fn generate(&self, number: u64, picture: Arc<SharedPicture>, concealment: Option<ConcealmentReferences>) {
        self.pool.spawner().spawn(Priority(number, 0), async move {
            let frame = &picture.frame;
            // SAFETY: other tasks wait until this one has finished the picture.
            #[allow(unsafe_code)]
            let lease = &mut unsafe { Lease::new(picture.claim(frame.area())) };
            conceal(&picture, frame.area(), concealment.as_ref(), lease).await;
            lease.on(frame).extend_rows(0, frame.area().height);
            picture.finish_all();
        });
    }

    pub fn decode(&mut self, job: PictureJob) {
        let mut references: Vec<Arc<SharedPicture>> = Vec::new();
        for reference in job.slices.iter().flat_map(|slice| slice.references.iter().flatten()) {
            if !references.iter().any(|known| Arc::ptr_eq(known, &reference.picture)) {
                references.push(reference.picture.clone());
            }
        }
        let number = job.number;
        let picture = job.target.clone();
        let damage = job.damage.clone();
        // With layers, a refresh of one says nothing about the others.
        let is_entry = job.header.gdr_or_irap_pic;
        let is_refresh = job.header.gdr_pic && job.sps.vps_id == 0;
        let recovery_poc = is_refresh.then(|| picture.poc.saturating_add_unsigned(job.header.recovery_poc_cnt));
        self.flights.push_back(Flight { number, picture, references, damage, is_entry, recovery_poc, checks: None });
        self.pipeline.start(job);
    }

    /// Compares the latest picture with its hash, a task for each plane.
    pub fn check(&mut self, number: u64, picture: Arc<SharedPicture>, hash: PictureHash) {
        let ended = Arc::new(Progress::default());
        let damage = Arc::new(OnceLock::new());
        let planes = hash.planes.len().min(picture.frame.format.chroma.planes());
        for (plane, expected) in hash.planes.into_iter().enumerate().take(planes) {
            let picture = picture.clone();
            let ended = ended.clone();
            let damage = damage.clone();
            self.pool.spawner().spawn(Priority(number, u32::MAX), async move {
                picture.complete().await;
                let matches = hash.kind.of_plane(&picture.frame, plane) == expected;
                // In order, so that the first wrong plane is the one reported.
                ended.reached(plane as u32).await;
                if !matches {
                    damage
                        .get_or_init(|| Error::HashMismatch(format!("the {} plane differs", ["Y", "Cb", "Cr"][plane])));
                }
                ended.increment();
            });
        }
        let checks = Some((ended, planes as u32));
        let (references, is_entry, recovery_poc) = Default::default();
        self.flights.push_back(Flight { number, picture, references, damage, is_entry, recovery_poc, checks });
    }

    /// Takes the oldest flight if it has ended, with what went wrong in it.
    pub fn collect(&mut self) -> Option<Result<()>> {
        let Flight { number, picture, references, damage, is_entry, recovery_poc, checks } =
            self.flights.front().is_some_and(Flight::has_landed).then(|| self.flights.pop_front())??;
        // A picture that is known to be damaged fails its hash too, which is no news.
        let damage = damage.get().filter(|_| checks.is_none() || !picture.has_failed());
        self.recovery_poc = if is_entry { recovery_poc } else { self.recovery_poc }.filter(|_| damage.is_none());
        let is_renewed = |poc: i32| self.recovery_poc.is_some_and(|recovery| poc < recovery && recovery <= picture.poc);
        if damage.is_some() || references.iter().any(|it| it.has_failed() && !is_renewed(it.poc)) {
            picture.fail();
        }
        Some(damage.map_or(Ok(()), |error| Err(error.clone().in_picture(number, picture.poc))))
    }

    /// Waits for the oldest flight, and says whether there was one. After an error, no flight will ever end.
    pub fn wait(&self) -> Result<bool> {
        self.flights.front().map_or(Ok(false), |flight| self.pool.block_on(flight.landed()).map(|()| true))
    }

    /// Abandons all work, and starts new threads.
    pub fn abandon(&mut self) -> Result<()> {
        self.flights.clear();
        *self = Self { frames: std::mem::take(&mut self.frames), ..Self::new(self.threads())? };
        Ok(())
    }
}
