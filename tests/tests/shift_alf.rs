//! The loop filters in a stream, evaluated with shifts and additions alone, give the decoder's samples.
//!
//! The search of an intra picture does not depend on ALF, so the same picture without ALF is the filters' input.
//! It is one CTU row that ends above ALF's virtual boundary.

use r266_tests::{Clip, Folder, Run, judge};

const WIDTH: usize = 384;
const HEIGHT: usize = 120;
const CTU: usize = 128;

#[rustfmt::skip]
const LUMA_TAPS: [(isize, isize); 20] = [
    (0, 3), (1, 2), (0, 2), (-1, 2), (2, 1), (1, 1), (0, 1), (-1, 1), (-2, 1), (3, 0), (2, 0), (1, 0),
    (0, 4), (1, 3), (-1, 3), (2, 2), (-2, 2), (3, 1), (-3, 1), (4, 0),
];
const CHROMA_TAPS: [(isize, isize); 6] = [(0, 2), (1, 1), (0, 1), (-1, 1), (2, 0), (1, 0)];

/// Each tap with its coefficient.
type Filter = Vec<((isize, isize), i32)>;

fn steps((x, y): (isize, isize)) -> usize {
    (x.abs() + y.abs()) as usize
}

struct Bits(Vec<u8>, usize);

impl Bits {
    fn u(&mut self, count: u32) -> usize {
        (0..count).fold(0, |value, _| {
            self.1 += 1;
            value << 1 | usize::from(self.0[(self.1 - 1) / 8] >> (7 - (self.1 - 1) % 8) & 1)
        })
    }

    fn ue(&mut self) -> usize {
        let zeros = (0..32).find(|_| self.u(1) == 1).unwrap();
        (1 << zeros) - 1 + self.u(zeros)
    }

    fn index(&mut self, count: usize) -> usize {
        self.u(count.next_power_of_two().ilog2())
    }

    fn filter(&mut self, taps: &[(isize, isize)]) -> Filter {
        let mut coefficient = || match self.ue() as i32 {
            0 => 0,
            magnitude => [magnitude, -magnitude][self.u(1)],
        };
        taps.iter().map(|&tap| (tap, coefficient())).collect()
    }

    /// As docs/extended-profile.md has it.
    fn wide_filters(&mut self, count: usize) -> Vec<Filter> {
        let orders = [1, 0, 0, 0].map(|lowest| lowest + self.u(2) as u32);
        let mut filters = Vec::<Filter>::new();
        for index in 0..count {
            let prediction = (index > 0 && self.u(1) == 1).then(|| (self.index(index), 1 + self.u(1) as i32));
            let coefficient = |(place, tap): (usize, (isize, isize))| {
                let allowed: Vec<_> = (-128..128).filter(|value: &i32| steps(tap) == 1 || ones(*value) <= 2).collect();
                let guess = prediction.map_or(0, |(from, divisor)| filters[from][place].1 / divisor);
                let nearest = (0..allowed.len()).min_by_key(|&at| ((allowed[at] - guess).abs(), allowed[at].abs()));
                let code = self.ue() << orders[steps(tap) - 1] | self.u(orders[steps(tap) - 1]);
                (
                    tap,
                    allowed[if code % 2 == 1 { nearest.unwrap() + code / 2 + 1 } else { nearest.unwrap() - code / 2 }],
                )
            };
            let filter = LUMA_TAPS.into_iter().enumerate().map(coefficient).collect();
            filters.push(filter);
        }
        filters
    }
}

fn ones(value: i32) -> u32 {
    value.abs().count_ones()
}

/// The luma filter of each class, and the chroma alternatives, from a stream's one APS.
fn filters_of(stream: &[u8]) -> (Vec<Filter>, Vec<Filter>) {
    let start = stream.windows(5).position(|bytes| matches!(bytes, [0, 0, 1, _, 0x89])).expect("an APS") + 5;
    let unescaped = (start..stream.len()).filter(|&at| stream[at - 2..=at] != [0, 0, 3]);
    let mut bits = Bits(unescaped.map(|at| stream[at]).collect(), 0);
    let wide = bits.u(3) == 3;
    let _id = bits.u(5);
    let with_chroma = bits.u(1) == 1;
    assert!(wide || bits.u(1) == 1, "the APS has no luma filters");
    assert!(with_chroma && bits.u(3) == 0b100, "the APS has no chroma filters");
    let is_clipped = !wide && bits.u(1) == 1;
    let count = bits.ue() + 1;
    let of_class = [(); 25].map(|()| bits.index(count));
    let luma =
        if wide { bits.wide_filters(count) } else { (0..count).map(|_| bits.filter(&LUMA_TAPS[..12])).collect() };
    for _ in (0..count).filter(|_| is_clipped) {
        let _clip_indices = bits.u(2 * 12);
    }
    assert_eq!(bits.u(1), 0, "chroma is clipped");
    let chroma = (0..=bits.ue()).map(|_| bits.filter(&CHROMA_TAPS)).collect();
    (of_class.map(|index| luma[index].clone()).into(), chroma)
}

#[derive(Clone, Copy)]
struct Plane<'a>(&'a [u8], usize);

impl Plane<'_> {
    fn at(self, x: isize, y: isize) -> i32 {
        let (width, height) = (self.1 as isize, (self.0.len() / self.1) as isize);
        self.0[(y.clamp(0, height - 1) * width + x.clamp(0, width - 1)) as usize].into()
    }

    fn curvature(self, (x, y): (isize, isize), (dx, dy): (isize, isize)) -> i32 {
        self.at(x + dx, y + dy) + self.at(x - dx, y - dy) - (self.at(x, y) << 1)
    }

    /// No multiplication: each one bit of a coefficient is a shift and an addition.
    fn filtered(self, place: (isize, isize), filter: &Filter) -> i32 {
        let mut sum = 64;
        for &(tap, coefficient) in filter {
            let term = if coefficient < 0 { -self.curvature(place, tap) } else { self.curvature(place, tap) };
            sum += (0..8).filter(|bit| coefficient.abs() >> bit & 1 == 1).map(|bit| term << bit).sum::<i32>();
        }
        (self.at(place.0, place.1) + (sum >> 7)).clamp(0, 255)
    }

    /// The filter of a sample's class, turned to its block's direction (H.266 8.8.5.3).
    fn luma_filter(self, (x, y): (isize, isize), of_class: &[Filter]) -> Filter {
        let window = || (-2..6).flat_map(|i| (-2..6).map(move |j| (x / 4 * 4 + i, y / 4 * 4 + j)));
        let sum = |tap| window().filter(|(x, y)| (x + y) % 2 == 0).map(|at| self.curvature(at, tap).abs()).sum::<i32>();
        let [vertical, horizontal, falling, rising] = [(0, 1), (1, 0), (1, 1), (-1, 1)].map(sum).map(i64::from);
        let activity =
            [0, 1, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 4][((vertical + horizontal) >> 6).min(15) as usize];
        let [straight, diagonal] = [(vertical, horizontal), (falling, rising)].map(|(a, b)| (a.max(b), a.min(b)));
        let is_straight = diagonal.0 * straight.1 <= straight.0 * diagonal.1;
        let (high, low) = if is_straight { straight } else { diagonal };
        let strength = usize::from(high > 2 * low) + usize::from(2 * high > 9 * low);
        let class = activity + if strength > 0 { 5 * (2 * usize::from(is_straight) + strength) } else { 0 };
        let turn = |(x, y): (isize, isize)| match (vertical <= horizontal, falling <= rising) {
            (false, false) => (x, y),
            (true, false) => (y, x),
            (false, true) => (-x, y),
            (true, true) => (y, -x),
        };
        of_class[class].iter().map(|&(tap, coefficient)| (turn(tap), coefficient)).collect()
    }
}

fn planes(picture: &[u8]) -> [Plane<'_>; 3] {
    [0, 1, 2].map(|plane| Plane(&picture[plane * WIDTH * HEIGHT..][..WIDTH * HEIGHT], WIDTH))
}

fn clip() -> Clip {
    Clip { sampling: 444, ..Clip::new(WIDTH, HEIGHT, 1) }
}

fn flags(tools: &str) -> String {
    format!("--preset fast --qp 34 --tools sao=off,deblock=off,cc-alf=off,{tools}")
}

/// Asserts that each CTU that ALF changed is what the filters give, and that some were changed.
fn evaluate(before: &[u8], after: &[u8], (luma, chroma): &(Vec<Filter>, Vec<Filter>)) {
    let mut changed = [0; 3];
    for (plane, (input, output)) in planes(before).into_iter().zip(planes(after)).enumerate() {
        for left in (0..WIDTH as isize).step_by(CTU) {
            let samples = || (left..left + CTU as isize).flat_map(|x| (0..HEIGHT as isize).map(move |y| (x, y)));
            let gives = |value: &dyn Fn((isize, isize)) -> i32| samples().all(|at| value(at) == output.at(at.0, at.1));
            if !gives(&|(x, y)| input.at(x, y)) {
                changed[plane] += 1;
                let explained = match plane {
                    0 => samples().filter(|(x, y)| (x | y) % 4 == 0).all(|(x, y)| {
                        let filter = input.luma_filter((x, y), luma);
                        let mut block = (0..16).map(|at| (x + at % 4, y + at / 4));
                        block.all(|at| input.filtered(at, &filter) == output.at(at.0, at.1))
                    }),
                    _ => chroma.iter().any(|filter| gives(&|at| input.filtered(at, filter))),
                };
                assert!(explained, "plane {plane} from column {left}");
            }
        }
    }
    assert!(changed[0] > 0 && changed[1] + changed[2] > 0, "CTUs with a filter: {changed:?}");
}

/// The most one bits next to the centre, and further out.
fn most_ones((luma, chroma): &(Vec<Filter>, Vec<Filter>)) -> [u32; 2] {
    let taps = || luma.iter().chain(chroma).flatten();
    [false, true].map(|outer| taps().filter(|tap| (steps(tap.0) > 1) == outer).map(|tap| ones(tap.1)).max().unwrap())
}

#[test]
fn restricted_filters_need_no_multiplication() {
    let before = judge(clip(), &flags("alf=off")).pictures;
    let free = most_ones(&filters_of(&judge(clip(), &flags("alf=on")).stream));
    assert!(free[0] > 1 && free[1] > 2, "the picture does not need the restriction: {free:?}");
    for (tool, limits) in [("shift-alf", [7, 2]), ("single-shift-alf", [1, 1])] {
        let judged = judge(clip(), &flags(&format!("{tool}=on")));
        let filters = filters_of(&judged.stream);
        let ones = most_ones(&filters);
        assert!(ones[0] <= limits[0] && ones[1] <= limits[1], "{tool}: {ones:?}");
        evaluate(&before, &judged.pictures, &filters);
    }
}

#[test]
fn the_wide_filter_is_as_specified() {
    let folder = Folder::default();
    folder.write("in.y4m", clip().y4m());
    let code = |tools: &str| {
        folder.r266(&format!("encode in.y4m -o out.266 --profile extended {}", flags(tools))).succeeds();
        folder.r266("decode out.266 --raw -o -").succeeds().stdout
    };
    let (before, after) = (code("alf=off,wide-alf=off"), code("wide-alf=on,shift-alf=on"));
    let filters = filters_of(&folder.read("out.266"));
    assert!(filters.0.iter().flatten().any(|&(tap, coefficient)| steps(tap) == 4 && coefficient != 0));
    evaluate(&before, &after, &filters);
}
