//! Which way up a picture is: the coordination of video orientation of 3GPP TS 26.114 section 7.4.5.

const BACK_CAMERA: u8 = 0b1000;
const FLIP: u8 = 0b0100;
const ROTATION: u8 = 0b0011;

/// What a viewer must do to show a picture upright. It lets a phone turn without turning its pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias("CVO", "urn:3gpp:video-orientation"))]
pub struct Orientation {
    /// How to turn the decoded picture.
    pub rotation: Rotation,
    /// Whether to mirror it too.
    pub flip: Flip,
    /// Which camera took it.
    pub camera: Camera,
}

impl Orientation {
    /// An unmirrored picture of the front camera, to be turned by `rotation`.
    pub fn new(rotation: Rotation) -> Self {
        Self {
            rotation,
            ..Self::default()
        }
    }

    pub(crate) fn to_wire(self) -> u8 {
        self.rotation as u8
            | (u8::from(self.flip == Flip::Horizontal) * FLIP)
            | (u8::from(self.camera == Camera::Back) * BACK_CAMERA)
    }

    /// The high bits are reserved, and ignored.
    pub(crate) fn from_wire(byte: u8) -> Self {
        Self {
            rotation: match byte & ROTATION {
                0 => Rotation::None,
                1 => Rotation::Clockwise90,
                2 => Rotation::Clockwise180,
                _ => Rotation::Clockwise270,
            },
            flip: match byte & FLIP {
                0 => Flip::None,
                _ => Flip::Horizontal,
            },
            camera: match byte & BACK_CAMERA {
                0 => Camera::Front,
                _ => Camera::Back,
            },
        }
    }
}

/// How far the viewer turns a picture before showing it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rotation {
    /// It is upright.
    #[default]
    None = 0,
    /// A quarter turn to the right.
    Clockwise90 = 1,
    /// A half turn.
    Clockwise180 = 2,
    /// A quarter turn to the left.
    Clockwise270 = 3,
}

/// Whether a picture was sent mirrored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Flip {
    /// It was not, or the sender does not know.
    #[default]
    None,
    /// Left and right are swapped.
    Horizontal,
}

/// Which way a camera faces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Camera {
    /// Towards its user, or the sender does not know.
    #[default]
    Front,
    /// Away from its user.
    Back,
}
