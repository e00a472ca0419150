//! How pictures divide into tiles, slices and wavefronts (H.266 6.3.1).
//!
//! That follows from the options and the picture size, and never from the threads.

use crate::picture::Area;
use crate::syntax::{PictureLayout, Pps};
use crate::{EncoderOptions, Format};

/// From so many luma samples on, the default tiles where few pictures can be coded at once. They cost about 1 % in bits.
/// Wavefronts gain as much time, and cost three times that.
const USUAL_TILES: [(u32, (u16, u16)); 2] = [(6_000_000, (2, 2)), (1_500_000, (1, 2))];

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

impl Division {
    /// For the pictures after a keyframe with dual trees, and after one with a single tree. That one shows text, which
    /// loses more to tiles, so it gets none unasked. The mode of rate control has no say, so that chunks can be joined.
    pub fn both(options: &EncoderOptions, coded: Format, ctu_size: i32) -> [Self; 2] {
        let is_undivided = !options.wpp && options.slices.is_none();
        let has_few_pictures = options.low_latency || options.lookahead.is_some();
        let usual = USUAL_TILES.into_iter().find(|&(least, _)| coded.width * coded.height >= least);
        let usual = usual.filter(|_| is_undivided && has_few_pictures).map(|(_, tiles)| tiles);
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
    fn large_camera_video_gets_tiles_where_few_pictures_are_in_flight() {
        let tiles = |width, height, settings: &[(&str, &str)]| {
            let mut options = EncoderOptions::default();
            settings.iter().for_each(|(name, value)| options.set(name, value).unwrap());
            let format = Format { width, height, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
            Division::both(&options, format, 128).map(|division| division.tiles)
        };
        let live = ("low-latency", "on");
        assert_eq!(tiles(1920, 1080, &[live]), [(1, 2), (1, 1)]);
        assert_eq!(tiles(3840, 2160, &[("lookahead", "20")]), [(2, 2), (1, 1)]);
        assert_eq!(tiles(1280, 720, &[live]), [(1, 1); 2]);
        for settings in [&[("bitrate", "900")][..], &[live, ("tiles", "1x1")], &[live, ("slices", "2")]] {
            assert_eq!(tiles(1920, 1080, settings), [(1, 1); 2]);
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
