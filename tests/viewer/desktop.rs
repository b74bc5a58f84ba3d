//! A display of the test's own, with a real keyboard and pointer and a screen to read.

use crate::support::Bench;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// A process that is ended with the test.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Desktop {
    _server: Process,
    display: String,
    pub bench: Bench,
}

/// The pixels of the middle of the window, where the 3D view is.
#[derive(PartialEq)]
pub struct View(Vec<[u8; 3]>);

pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

impl Desktop {
    pub fn start() -> Self {
        let bench = Bench::new();
        let mut server = Command::new("Xvfb");
        server
            .args(["-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1600x900x24", "-fbdir"])
            .arg(bench.path(""));
        let mut server =
            Process(server.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().expect("Xvfb is installed"));
        let mut number = String::new();
        BufReader::new(server.0.stdout.as_mut().unwrap()).read_line(&mut number).unwrap();
        Self { _server: server, display: format!(":{}", number.trim()), bench }
    }

    /// `fossor` with these arguments, on this display and in its folder.
    pub fn fossor(&self, arguments: &str) -> Command {
        let mut command = self.bench.command(&arguments.split(' ').collect::<Vec<_>>());
        command.env("DISPLAY", &self.display).env("XDG_RUNTIME_DIR", self.bench.path(""));
        command
    }

    pub fn succeed(&self, arguments: &str) {
        let output = self.fossor(arguments).output().unwrap();
        assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// Starts `fossor`, and gives its window the keyboard.
    pub fn open(&self, arguments: &str) -> Process {
        let process = Process(self.fossor(arguments).stdout(Stdio::null()).spawn().unwrap());
        self.title_with(" - Fossor");
        self.xdotool("search --name Fossor windowfocus --sync mousemove 5 5");
        process
    }

    pub fn xdotool(&self, arguments: &str) -> String {
        let output = Command::new("xdotool").args(arguments.split(' ')).env("DISPLAY", &self.display).output();
        String::from_utf8_lossy(&output.expect("xdotool is installed").stdout).trim().to_owned()
    }

    pub fn title_with(&self, part: &str) -> String {
        let title = || Some(self.xdotool("search --name Fossor getwindowname")).filter(|title| title.contains(part));
        wait_for(&format!("`{part}` in the title"), title)
    }

    /// Waits for a pause, and returns its time.
    pub fn paused_at(&self) -> f64 {
        self.title_with("paused at").rsplit(' ').nth(3).unwrap().parse().unwrap()
    }

    /// What is on the screen, from the XWD file that Xvfb draws into.
    pub fn view(&self) -> View {
        let bytes = std::fs::read(self.bench.path("Xvfb_screen0")).unwrap();
        let field = |index: usize| u32::from_be_bytes(bytes.as_chunks().0[index]) as usize;
        let pixels = &bytes[field(0) + 12 * field(19)..];
        let stride = field(12);
        View::of(|x, y| [2, 1, 0].map(|channel| pixels[y * stride + 4 * x + channel]))
    }

    pub fn saved_view(&self, name: &str) -> View {
        let image = image::open(self.bench.path(name)).unwrap().into_rgb8();
        assert_eq!(image.dimensions(), (1600, 900));
        View::of(|x, y| image.get_pixel(x as u32, y as u32).0)
    }
}

impl View {
    fn of(pixel: impl Fn(usize, usize) -> [u8; 3]) -> Self {
        Self((80..700).flat_map(|y| (300..1240).map(move |x| (x, y))).map(|(x, y)| pixel(x, y)).collect())
    }

    /// How many pixels have about this colour.
    pub fn count(&self, color: [u8; 3]) -> usize {
        self.0.iter().filter(|pixel| (0..3).all(|channel| pixel[channel].abs_diff(color[channel]) < 12)).count()
    }

    /// Whether both ends of the colour scale cover a good part of it, as a map's floor and walls do.
    pub fn shows_a_map(&self) -> bool {
        let tinted =
            |more: usize, less: usize| self.0.iter().filter(|it| it[more] > it[less].saturating_add(60)).count();
        tinted(0, 2) > 3000 && tinted(2, 0) > 3000
    }

    pub fn pixels_unlike(&self, other: &Self) -> usize {
        self.0.iter().zip(&other.0).filter(|(a, b)| a != b).count()
    }
}
