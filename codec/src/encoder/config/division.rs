//! How pictures divide into tiles, slices and wavefronts (H.266 6.3.1).
//!
//! That follows from the options and the picture size, and never from the threads.

use crate::picture::Area;
use crate::syntax::{PictureLayout, Pps};
use crate::{EncoderOptions, Format};

/// The luma samples from which a picture is large, as 1080p is, and from which it is very large, as 4K is.
pub const LARGE: u32 = 1_500_000;
pub const VERY_LARGE: u32 = 6_000_000;

/// Half the usual side nearly doubles the CTUs that a wavefront works on at once. At 1080p it costs about 0.6 % in bits.
const SMALL_CTU: i32 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Division {
    pub wavefronts: bool,
    /// Columns and rows.
    pub tiles: (usize, usize),
    /// Up to one for each tile, they are runs of tiles. Beyond that, each tile is cut into bands.
    pub slices: usize,
}

/// The fields of a slice header that say where the slice lies.
#[derive(Clone, Copy)]
pub struct SlicePosition {
    pub address: u32,
    pub tiles: u32,
}

/// Where each of `parts` nearly equal parts of `total` starts, and where the last ends.
fn even_bounds(total: i32, parts: usize) -> Vec<i32> {
    (0..=parts as i32).map(|part| total * part / parts as i32).collect()
}

/// Whether few pictures can be coded at once because of a short delay.
fn has_short_delay(options: &EncoderOptions) -> bool {
    options.low_latency || options.lookahead.is_some()
}

/// The side of a CTU where the preset has `usual`. A bitrate alone has no say, so that its chunks can be joined to
/// those of a constant quality.
pub fn ctu_size(options: &EncoderOptions, coded: Format, usual: i32) -> i32 {
    let has_buffer = options.vbv_maxrate.is_some() || options.hrd.is_some();
    let wants_threads = options.tiles.map_or(has_short_delay(options) || has_buffer, |tiles| tiles != (1, 1));
    let is_large = (LARGE..VERY_LARGE).contains(&(coded.width * coded.height));
    if wants_threads && is_large { usual.min(SMALL_CTU) } else { usual }
}

impl Division {
    /// For the pictures after a keyframe with dual trees, and after one with a single tree. That one shows text, which
    /// loses more to tiles, so it gets none unasked. `usual_ctu_size` is the preset's.
    pub fn both(options: &EncoderOptions, coded: Format, usual_ctu_size: i32) -> [Self; 2] {
        let ctu_size = ctu_size(options, coded, usual_ctu_size);
        // These tiles cost about 1 % in bits. Wavefronts gain as much time, and cost three times that.
        let usual = match coded.width * coded.height {
            _ if options.wpp || options.slices.is_some() || !has_short_delay(options) => None,
            VERY_LARGE.. => Some((2, 2)),
            LARGE.. if ctu_size == usual_ctu_size => Some((1, 2)),
            _ => None,
        };
        [options.tiles.or(usual), options.tiles]
            .map(|tiles| Self::new(options, tiles.unwrap_or((1, 1)), coded, ctu_size))
    }

    /// As near to the options as CTUs of up to `ctu_size` allow.
    fn new(options: &EncoderOptions, (columns, rows): (u16, u16), coded: Format, ctu_size: i32) -> Self {
        let [width, height] = [coded.width, coded.height].map(|side| side.div_ceil(ctu_size as u32) as usize);
        let (columns, rows) = (width.min(columns.into()), height.min(rows.into()));
        let most_slices = columns * rows * (height / rows);
        Self {
            wavefronts: options.wpp,
            tiles: (columns, rows),
            slices: most_slices.min(options.slices.unwrap_or(1) as usize),
        }
    }

    /// If the picture is too small for what was asked.
    pub fn warning(self, options: &EncoderOptions) -> Option<String> {
        let (columns, rows) = self.tiles;
        let has_tiles = options.tiles.is_none_or(|asked| (asked.0.into(), asked.1.into()) == self.tiles);
        let has_slices = options.slices.is_none_or(|asked| asked as usize == self.slices);
        (!has_tiles || !has_slices).then(|| {
            format!("the picture has too few CTUs, so tiles is {columns}x{rows} and slices is {}", self.slices)
        })
    }

    pub fn tile_count(self) -> usize {
        self.tiles.0 * self.tiles.1
    }

    /// The tiles of a `picture`, in CTUs and in raster order.
    pub fn tile_areas(self, picture: Area) -> impl Iterator<Item = Area> {
        let (xs, ys) = (even_bounds(picture.width, self.tiles.0), even_bounds(picture.height, self.tiles.1));
        (0..self.tile_count()).map(move |index| {
            let (column, row) = (index % self.tiles.0, index / self.tiles.0);
            Area::new(xs[column], ys[row], xs[column + 1] - xs[column], ys[row + 1] - ys[row])
        })
    }

    fn has_runs_of_tiles(self) -> bool {
        (2..=self.tile_count()).contains(&self.slices)
    }

    /// Gives a PPS its tiles and slices. The loop filters cross their edges, which would show otherwise.
    pub fn lay_out(self, pps: &mut Pps, log2_ctu_size: u8) {
        let mut layout = PictureLayout::whole(pps.pic_width, pps.pic_height, log2_ctu_size);
        layout.column_bounds = even_bounds(layout.width_in_ctus, self.tiles.0);
        layout.row_bounds = even_bounds(layout.height_in_ctus, self.tiles.1);
        if self.slices > self.tile_count() {
            let firsts = even_bounds(self.slices as i32, self.tile_count());
            let bands = |index: usize| {
                let tile = layout.tile(index);
                let count = (firsts[index + 1] - firsts[index]) as usize;
                let tops = even_bounds(tile.height, count);
                (0..count).map(move |band| Area { y: tile.y + tops[band], height: tops[band + 1] - tops[band], ..tile })
            };
            layout.slices = (0..self.tile_count()).flat_map(bands).collect();
        }
        pps.layout = layout;
        pps.no_pic_partition = self.tile_count() == 1 && self.slices == 1;
        pps.rect_slice = !self.has_runs_of_tiles();
        pps.single_slice_per_subpic = self.slices == 1;
        pps.loop_filter_across_tiles_enabled = true;
        pps.loop_filter_across_slices_enabled = true;
    }

    /// In decoding order.
    pub fn slice_positions(self) -> Vec<SlicePosition> {
        let addresses = if self.has_runs_of_tiles() { self.tile_count() } else { self.slices };
        let bounds = even_bounds(addresses as i32, self.slices);
        bounds.windows(2).map(|run| SlicePosition { address: run[0] as u32, tiles: (run[1] - run[0]) as u32 }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ChromaFormat;
    use crate::syntax::{SliceHeader, Sps};

    #[test]
    fn large_camera_video_gets_small_ctus_or_else_tiles_where_few_pictures_are_in_flight() {
        let shape = |width, height, usual, settings: &[(&str, &str)]| {
            let mut options = EncoderOptions::default();
            settings.iter().for_each(|(name, value)| options.set(name, value).unwrap());
            let format = Format { width, height, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
            let [camera, text] = Division::both(&options, format, usual).map(|division| division.tiles);
            assert_eq!(text, options.tiles.map_or((1, 1), |tiles| (tiles.0.into(), tiles.1.into())));
            (ctu_size(&options, format, usual), camera)
        };
        let live = ("low-latency", "on");
        assert_eq!(shape(1920, 1080, 64, &[live]), (64, (1, 2)));
        assert_eq!(shape(1920, 1080, 128, &[("tiles", "2x2")]), (64, (2, 2)));
        assert_eq!(shape(3840, 2160, 128, &[("lookahead", "20")]), (128, (2, 2)));
        assert_eq!(shape(1280, 720, 128, &[live]), (128, (1, 1)));
        for settings in [&[live][..], &[("lookahead", "20")], &[("vbv-maxrate", "900")], &[live, ("slices", "2")]] {
            assert_eq!(shape(1920, 1080, 128, settings), (64, (1, 1)));
        }
        for settings in [&[][..], &[("bitrate", "900")], &[live, ("tiles", "1x1")]] {
            assert_eq!(shape(1920, 1080, 128, settings), (128, (1, 1)));
        }
    }

    #[test]
    fn the_slices_of_any_division_can_be_written_and_cover_each_ctu_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let [width, height] = [(); 2].map(|()| 8 * rng.u32(1..150));
            let mut options = EncoderOptions::default();
            options.set("tiles", &format!("{}x{}", rng.u8(1..5), rng.u8(1..5))).unwrap();
            options.set("slices", &rng.u8(1..30).to_string()).unwrap();
            let format = Format { width, height, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
            let division = Division::both(&options, format, 128)[0];
            let sps = Sps {
                log2_ctu_size: rng.u8(6..=7),
                pic_width_max: width,
                pic_height_max: height,
                bit_depth: 8,
                ..Sps::default()
            };
            let mut pps =
                Pps { pic_width: width, pic_height: height, num_ref_idx_default_active: [1; 2], ..Pps::default() };
            division.lay_out(&mut pps, sps.log2_ctu_size);
            pps.write(&sps).unwrap();
            let positions = division.slice_positions();
            assert_eq!((positions.len(), pps.layout.tile_count()), (division.slices, division.tile_count()));
            let header = |it: &SlicePosition| SliceHeader {
                slice_address: it.address,
                num_tiles_in_slice: it.tiles,
                ..SliceHeader::default()
            };
            let parts = positions.iter().flat_map(|position| header(position).parts(&pps));
            let mut addresses: Vec<_> = parts.flat_map(|part| pps.layout.addresses(part)).collect();
            addresses.sort_unstable();
            assert!(addresses.into_iter().eq(0..pps.layout.ctu_count() as u32), "{division:?} of {format:?}");
        }
    }
}
