//! A stored map, with its graph open to edits. They are kept in `edits.ron` beside it, and the map stays as it is.

use fossor_core::disk::Guard;
use fossor_core::drawing::Anchor;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_formats::signatures::EDITS;
use fossor_mapping::edits::{self, Edit, Editor};
use fossor_mapping::{Atlas, LinkKind};
use fossor_viewer::{GraphEdge, Link, Order, Refinement, Refiner, Snapshot};
use std::path::{Path, PathBuf};

struct Session {
    editor: Editor,
    file: PathBuf,
    canvas: Canvas,
}

impl Session {
    fn obey(&mut self, refinement: Refinement) -> Result<String> {
        match refinement {
            Refinement::Inspect(keyframes) => return self.inspect(keyframes),
            Refinement::Add([a, b]) => self.editor.apply(Edit::Add(a, b))?,
            Refinement::Register([a, b]) => self.editor.apply(Edit::Register(a, b))?,
            Refinement::Delete([a, b]) => self.editor.apply(Edit::Delete(a, b))?,
            Refinement::Undo => _ = self.editor.undo(),
        }
        let text = edits::to_text(&self.editor.edits())?;
        // The file is a part of the document that is being edited, not an input.
        Guard::new().file(&self.file, EDITS)?.write(|out| out.write_all(text.as_bytes()))?;
        Ok(format!("Saved in {}", self.file.display()))
    }

    /// Shows two local maps in two colours, so that a misfit stands out.
    fn inspect(&self, keyframes: [usize; 2]) -> Result<String> {
        let atlas = self.editor.atlas();
        for (part, (keyframe, color)) in (0..).zip(keyframes.into_iter().zip([Color::CYAN, Color::MAGENTA])) {
            let points = atlas.local_map(keyframe)?.map(|map| map.cloud.points.clone()).unwrap_or_default();
            self.canvas.draw_part("chosen", part, || {
                Drawing::points(points).color(color).width(4.0).on(atlas.keyframes().id_of(keyframe))
            });
        }
        let is_known = keyframes.iter().all(|&keyframe| keyframe < atlas.keyframes().len());
        Ok(if is_known {
            format!("{:.2} m apart", atlas.relative(keyframes).translation.vector.norm())
        } else {
            String::new()
        })
    }

    fn publish(&mut self, link: &Link, status: Result<String>) {
        let atlas = self.editor.atlas();
        for (layer, is_odometry, color) in
            [("graph/odometry", true, Color::ORANGE), ("graph/loops", false, Color::GREEN)]
        {
            let links = atlas.links().iter().filter(|link| (link.kind == LinkKind::Odometry) == is_odometry);
            let lines = links.map(|link| link.keyframes.map(|it| position(atlas.pose(it))).into()).collect();
            self.canvas.draw(layer, || Drawing::lines(lines).color(color).width(3.0));
        }
        let poses = || atlas.keyframes().iter().map(|keyframe| keyframe.map_from_keyframe);
        let frames = poses()
            .enumerate()
            .map(|(keyframe, pose)| (Anchor::Keyframe(atlas.keyframes().id_of(keyframe)), pose))
            .collect();
        link.publish(Snapshot { frames, ..Snapshot::new(0.0, &mut self.canvas) });

        let edge = |link: &fossor_mapping::Link| {
            let off = link.a_from_b.inv_mul(&atlas.relative(link.keyframes));
            let error_m = off.translation.vector.norm();
            let error_deg = off.rotation.angle().to_degrees();
            GraphEdge { keyframes: link.keyframes, kind: format!("{:?}", link.kind).to_lowercase(), error_m, error_deg }
        };
        let mut edges: Vec<GraphEdge> = atlas.links().iter().map(edge).collect();
        edges.sort_by(|a, b| b.error_m.total_cmp(&a.error_m));
        let keyframes = poses().map(|pose| pose.translation.vector.into()).collect();
        let status = status.map_err(|error| error.to_string());
        let refiner = Refiner { keyframes, edges, edits: self.editor.edits().len(), status };
        link.describe(|about| {
            about.refiner = Some(refiner);
            about.complete = true;
        });
    }
}

pub(super) fn run(path: &Path, link: &Link) -> Result<()> {
    let atlas = Atlas::load(path, Default::default())?;
    let file = path.with_file_name("edits.ron");
    let canvas = Canvas::watching();
    for keyframe in 0..atlas.keyframes().len() {
        if let Some(map) = atlas.local_map(keyframe)? {
            let drawing =
                || Drawing::cloud((*map.cloud).clone()).spacing(map.voxel_m).on(atlas.keyframes().id_of(keyframe));
            canvas.draw_part("map", keyframe as u64, drawing);
        }
    }
    let mut session = Session { editor: Editor::new(atlas), file, canvas };
    if session.file.exists() {
        let in_file = |error: Error| error.at(fossor_core::Place::file(&session.file));
        for edit in edits::read(&session.file)? {
            session.editor.apply(edit).map_err(in_file)?;
        }
    }
    session.publish(link, Ok(format!("Edits are saved in {}", session.file.display())));
    while link.order() != Order::Close {
        for refinement in link.refinements() {
            let status = session.obey(refinement);
            session.publish(link, status);
        }
    }
    Ok(())
}
