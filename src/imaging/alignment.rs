//! How a frame sees the scene.

/// A frame's place and response, against the first frame.
///
/// Pixel `p` of the frame sees the blurred scene at `F (c + R (p − c)) + shift`, where `c` is the
/// frame's centre and `R` turns the rows' axis towards the columns'. It records `gain` times what
/// it sees, plus `offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alignment {
    /// `[r, c]`, in scene pixels.
    pub shift: [f64; 2],
    /// The angle of `R`, in radians.
    pub angle: f64,
    /// The frame's contrast.
    pub gain: f64,
    /// What the frame adds to every pixel.
    pub offset: f64,
}

impl Alignment {
    /// A frame that is only shifted.
    pub(crate) fn shifted(shift: [f64; 2]) -> Self {
        Self {
            shift,
            angle: 0.0,
            gain: 1.0,
            offset: 0.0,
        }
    }

    pub(crate) fn is_only_shifted(&self) -> bool {
        *self == Self::shifted(self.shift)
    }

    /// The same with its shift in pixels this many times smaller.
    pub(super) fn scaled(self, factor: f64) -> Self {
        let shift = self.shift.map(|shift| factor * shift);
        Self { shift, ..self }
    }

    /// The map from the pixels of a frame of this shape to the scene.
    pub(super) fn positions(
        self,
        frame: [usize; 2],
        factor: f64,
    ) -> impl Fn([usize; 2]) -> [f64; 2] {
        let (sin, cos) = self.angle.sin_cos();
        let centre = frame.map(|side| (side - 1) as f64 / 2.0);
        move |at| {
            let [down, across] = [0, 1].map(|axis| at[axis] as f64 - centre[axis]);
            let turned = [cos * down - sin * across, sin * down + cos * across];
            [0, 1].map(|axis| factor * (centre[axis] + turned[axis]) + self.shift[axis])
        }
    }
}
