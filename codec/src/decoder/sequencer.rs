//! The decoder's top level: NAL units in, pictures and reports of damage out. It runs on the caller's thread.

use std::collections::VecDeque;
use std::sync::Arc;

use super::assembly::{Assembly, SliceResources};
use super::dpb::{Dpb, Output};
use super::flights::Flights;
use super::grain::GrainOutput;
use super::lost_header::Orphans;
use crate::bitstream::{NalHeader, NalType};
use crate::picture::SharedPicture;
use crate::syntax::{Decodability, LayerSet, PictureHash, PictureInfo, Slice, StreamReader, Unit};
use crate::{DecoderOptions, Error, Layers, Picture, Result, Stamp};

/// More pictures at once cost memory and gain nothing, since each waits for those before it.
const MOST_IN_FLIGHT: usize = 32;

/// The picture that was started last, while its hash may still come.
struct Unchecked {
    number: u64,
    layer: u8,
    picture: Arc<SharedPicture>,
}

pub struct Sequencer {
    options: DecoderOptions,
    reader: StreamReader,
    dpb: Dpb,
    flights: Flights,
    assembly: Option<Assembly>,
    /// The picture whose further slices are ignored.
    refused: Option<Arc<PictureInfo>>,
    orphans: Orphans,
    /// The active picture header is a guess.
    is_guessing: bool,
    unchecked: Option<Unchecked>,
    /// Pictures started so far.
    count: u64,
    /// The highest layer of this sequence so far.
    top_layer: u8,
    /// After a flush, pictures before the next keyframe are no fault.
    seeking: bool,
    errors: VecDeque<Error>,
    last_error: Option<Error>,
    pub hashes_checked: u64,
    grain: GrainOutput,
}

impl Sequencer {
    pub fn new(options: &DecoderOptions) -> Result<Self> {
        let flights = Flights::new(options.threads)?;
        let mut options = options.clone();
        if options.pictures_in_flight == 0 {
            // One picture more keeps the threads busy while the caller works. On one core it would only take memory.
            let has_one_core = std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
            options.pictures_in_flight = (flights.threads() + usize::from(!has_one_core)).min(MOST_IN_FLIGHT);
        }
        Ok(Self {
            options,
            reader: StreamReader::default(),
            dpb: Dpb::default(),
            flights,
            assembly: None,
            refused: None,
            orphans: Orphans::default(),
            is_guessing: false,
            unchecked: None,
            count: 0,
            top_layer: 0,
            seeking: false,
            errors: VecDeque::new(),
            last_error: None,
            hashes_checked: 0,
            grain: GrainOutput::default(),
        })
    }

    pub fn latency(&self) -> u32 {
        self.dpb.reorder_depth() + self.options.pictures_in_flight as u32 - 1
    }

    /// Queues an error for the caller, unless it repeats the last with no picture started between.
    pub fn report(&mut self, error: Error) {
        if self.last_error.as_ref() != Some(&error) {
            self.errors.push_back(self.last_error.insert(error).clone());
        }
    }

    /// Whether to take another NAL unit. If not, `take` or `wait` has something to do.
    pub fn has_room(&self) -> bool {
        let most = self.options.pictures_in_flight;
        let has_backlog = self.dpb.outputs.len() >= most && self.can_output();
        // The hash that follows a picture must get in.
        let busy = self.flights.pictures() >= most + usize::from(self.unchecked.is_some());
        self.errors.is_empty() && !has_backlog && !busy
    }

    fn can_output(&self) -> bool {
        self.dpb.outputs.front().is_some_and(|&Output { number, .. }| {
            self.flights.is_done(number) && self.unchecked.as_ref().is_none_or(|latest| latest.number != number)
        })
    }

    /// Takes note of the work that has ended.
    pub fn collect(&mut self) {
        while let Some(outcome) = self.flights.collect() {
            self.errors.extend(outcome.err());
        }
    }

    /// The next error, or else the next picture if it is ready.
    pub fn take(&mut self) -> Option<Result<Picture>> {
        if let Some(error) = self.errors.pop_front() {
            return Some(Err(error));
        }
        let Output { shared, mut picture, starts_sequence, .. } =
            self.can_output().then(|| self.dpb.outputs.pop_front())??;
        picture.damaged = shared.has_failed();
        if self.options.film_grain && !self.options.check_hash {
            self.grain.apply(&mut picture, &shared, starts_sequence);
        }
        Some(Ok(picture))
    }

    /// Waits for the oldest work, and says whether there was any.
    pub fn wait(&mut self) -> bool {
        self.flights.wait().unwrap_or_else(|fault| {
            self.flush();
            self.errors.push_front(fault);
            true
        })
    }

    pub fn add(&mut self, nal: &[u8], stamp: Stamp) {
        let outcome = NalHeader::read(nal).and_then(|header| {
            let payload = &nal[NalHeader::BYTES..];
            if header.kind.is_vcl() || header.kind == NalType::PH {
                self.unchecked = None;
            }
            // Sub-bitstream extraction (H.266 C.6).
            if (1..=header.temporal_id).contains(&self.options.temporal_layers) {
                return Ok(());
            }
            if self.orphans.takes(header, payload) {
                self.options.limits.check_queued("a coded picture", self.orphans.bytes + nal.len())?;
                self.orphans.bytes += nal.len();
                self.orphans.slices.push((nal.to_vec(), stamp));
                return Ok(());
            }
            self.adopt_orphans();
            self.orphans.awaits_header &= header.kind != NalType::PH;
            match self.reader.read(header, payload)? {
                Unit::Slice(slice) => self.add_slice(*slice, payload, stamp),
                Unit::Hash(hash) => {
                    self.check(header.layer, hash);
                    Ok(())
                }
                Unit::Nothing => Ok(()),
            }
        });
        match outcome {
            Err(Error::InvalidStream(_)) if self.seeking => {}
            Err(error) => self.report(error),
            Ok(()) => {}
        }
    }

    /// Decodes the slices that lack a picture header, if it can be guessed.
    fn adopt_orphans(&mut self) {
        if self.orphans.slices.is_empty() {
            return;
        }
        let guess = self.orphans.guess(&mut self.reader.sets, |poc| self.dpb.holds(poc));
        let slices = std::mem::take(&mut self.orphans.slices);
        self.orphans.bytes = 0;
        let Some(header) = guess else { return self.report(Error::invalid("a picture header is missing")) };
        self.add(&header, Stamp::default());
        self.is_guessing = true;
        slices.iter().for_each(|(slice, stamp)| self.add(slice, *stamp));
        self.is_guessing = false;
        self.start_picture();
        self.unchecked = None;
    }

    fn add_slice(&mut self, slice: Slice, payload: &[u8], stamp: Stamp) -> Result<()> {
        let info = slice.picture.clone();
        if slice.first {
            self.start_picture();
            self.orphans.awaits_header = false;
            (self.unchecked, self.refused) = (None, Some(info.clone()));
            match slice.standing {
                _ if self.decoded_layers(&info) & 1 << info.nal.layer == 0 => return Ok(()),
                _ if self.options.keyframes_only && (!info.keyframe || info.header.gdr_pic) => return Ok(()),
                Decodability::Skipped => return Ok(()),
                Decodability::BeforeKeyframe => return Err(Error::invalid("pictures come before any keyframe")),
                Decodability::Whole | Decodability::Recovering => self.open_picture(&slice, stamp)?,
            }
            self.refused = None;
        } else if slice.standing == Decodability::Skipped {
            (self.assembly, self.refused) = (None, Some(info.clone()));
        }
        let Some(assembly) = self.assembly.as_mut().filter(|assembly| Arc::ptr_eq(&assembly.info, &info)) else {
            let refused = self.refused.as_ref().is_some_and(|refused| Arc::ptr_eq(refused, &info));
            return if refused { Ok(()) } else { Err(Error::invalid("a picture header is missing")) };
        };
        let sets = &self.reader.sets;
        let limits = &self.options.limits;
        if let Err(error) = assembly.add(
            slice,
            payload,
            SliceResources { sets, dpb: &mut self.dpb, flights: &mut self.flights, limits },
        ) {
            assembly.job.report(error);
        }
        if assembly.is_complete() {
            self.start_picture();
        }
        Ok(())
    }

    fn decoded_layers(&self, info: &PictureInfo) -> LayerSet {
        let all = info.layer_set.as_ref().map_or(!0, |set| set.decoded);
        match self.options.layers {
            Layers::Base if info.layer_set.is_some() => 1 << all.trailing_zeros(),
            _ => all,
        }
    }

    fn open_picture(&mut self, slice: &Slice, stamp: Stamp) -> Result<()> {
        let info = &slice.picture;
        self.seeking = false;
        Assembly::admit(info, &self.options.limits)?;
        let shown_before = self.dpb.shown_before(info).filter(|_| !info.header.inter_slice_allowed);
        let order = self.dpb.prepare(info, &slice.header);
        self.dpb.check_size()?;
        let assembly = Assembly::new(info.clone(), self.count, stamp, &self.reader.sets, &mut self.flights);
        let mut assembly = assembly.map_err(|error| error.in_picture(self.count, info.poc))?;
        assembly.job.shown_before = shown_before;
        if self.is_guessing {
            assembly.job.report(Error::invalid("a picture header is missing"));
        }
        if let Err(error) = order {
            assembly.job.report(error);
        }
        self.assembly = Some(assembly);
        Ok(())
    }

    /// Hands the picture that is being gathered to the threads, whole or not.
    fn start_picture(&mut self) {
        let Some(assembly) = self.assembly.take() else { return };
        if !assembly.is_complete() {
            assembly.job.report(Error::invalid("a slice is missing"));
        }
        let Assembly { info, mut job, stamp, kind, .. } = assembly;
        self.orphans.note_picture(&info);
        job.blocks = self.options.blocks.then(Arc::default);
        let number = job.number;
        let shared = job.target.clone();
        let layer = info.nal.layer;
        let output = self.choose_output(&info).then(|| {
            let window = info.pps.conformance_window.apply(info.pps.pic_width, info.pps.pic_height);
            let mut picture = Picture::new(shared.clone(), window, info.metadata);
            (picture.stamp, picture.kind, picture.blocks) = (stamp, kind, job.blocks.clone());
            (picture.keyframe, picture.bottom_field) = (info.keyframe, info.bottom_field);
            picture.sei = info.sei.clone();
            Output { number, shared: shared.clone(), picture, starts_sequence: info.starts_sequence }
        });
        self.dpb.insert(shared.clone(), layer, output);
        // Below the top layer the access unit may go on, so output waits for the next one.
        if info.layer_set.is_none() || self.decoded_layers(&info) >> layer == 1 {
            if self.options.keyframes_only { self.dpb.output_all() } else { self.dpb.output_overdue() }
        }
        let checkable = self.options.check_hash && info.decodability == Decodability::Whole;
        self.unchecked = checkable.then_some(Unchecked { number, layer, picture: shared });
        self.flights.decode(job);
        self.count += 1;
        self.last_error = None;
    }

    /// `PictureOutputFlag`, for the layers that the caller wants.
    fn choose_output(&mut self, info: &PictureInfo) -> bool {
        let layer = info.nal.layer;
        let wanted = match (&info.layer_set, self.options.layers) {
            (None, _) | (_, Layers::Base) => true,
            (Some(set), Layers::Output) => set.output & 1 << layer != 0,
            // Layers can have been cut from a stream whose VPS still lists them, so those present decide.
            (Some(_), Layers::Highest) => {
                let restarts = info.starts_sequence && info.starts_access_unit;
                self.top_layer = if restarts { layer } else { self.top_layer.max(layer) };
                self.dpb.supersede(info);
                layer == self.top_layer
            }
        };
        wanted && info.header.pic_output && info.decodability == Decodability::Whole
    }

    fn check(&mut self, layer: u8, hash: PictureHash) {
        if let Some(Unchecked { number, picture, .. }) = self.unchecked.take_if(|latest| latest.layer == layer) {
            self.flights.check(number, picture, hash);
            self.hashes_checked += 1;
        }
    }

    pub fn end_access_unit(&mut self) {
        self.adopt_orphans();
        self.start_picture();
        self.unchecked = None;
    }

    /// Sends every picture to output, after the end of the last access unit.
    pub fn end_stream(&mut self) {
        self.dpb.output_all();
        self.dpb.clear();
        self.reader.restart();
        self.orphans = Orphans::default();
        self.last_error = None;
    }

    /// Drops every picture, and the work on it.
    pub fn flush(&mut self) {
        self.dpb.clear();
        self.dpb.outputs.clear();
        self.reader.restart();
        (self.assembly, self.refused, self.unchecked, self.errors, self.last_error) = Default::default();
        self.orphans = Orphans::default();
        self.seeking = true;
        self.errors.extend(self.flights.abandon().err());
    }
}
