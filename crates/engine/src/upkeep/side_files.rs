//! Brings a segment's metadata and keyword files up to date, leaving its text and index as they are.

use std::sync::Arc;

use featherdex_keyword::KeywordWriter;
use featherdex_store::{DocumentsWriter, Effort, FileName, Segment};

use super::Round;
use crate::Result;
use crate::keywords::StoredKeywords;
use crate::run::{Indexed, Run};
use crate::snapshot::{LiveRun, Snapshot};

impl Round<'_> {
    pub(super) fn refresh_side_files(&self, next: &mut Snapshot) -> Result<()> {
        for live in &mut next.runs {
            let Some(mut indexed) = live.indexed().cloned() else { continue };
            if !live.updated.is_empty() {
                indexed.segment = Arc::new(self.rewrite_documents(live, &indexed.segment)?);
                live.updated = Arc::default();
            }
            match (next.settings.keyword_index, &indexed.keywords) {
                (true, None) => indexed.keywords = Some(Arc::new(self.index_keywords(&indexed)?)),
                (true, Some(_)) => {}
                (false, _) => indexed.keywords = None,
            }
            live.run = Run::Indexed(Arc::new(indexed));
        }
        Ok(())
    }

    /// Deleted documents keep their places, since the text and the graph go by them.
    fn rewrite_documents(&self, live: &LiveRun, segment: &Segment) -> Result<Segment> {
        let (folder, number) = (&self.collection.folder, self.take_number());
        let (mut writer, mut reader) =
            (DocumentsWriter::new(folder, number, Effort::Quick), live.reader());
        for (document, passages) in live.run.documents() {
            self.check()?;
            writer.push(
                &reader.head(document)?,
                reader.stored_metadata(document)?,
                passages.len() as u32,
            )?;
        }
        writer.finish()?;
        Ok(Segment::open(folder, segment.number, number)?)
    }

    fn index_keywords(&self, Indexed { segment, .. }: &Indexed) -> Result<StoredKeywords> {
        let bytes = self.on_all_cores(|| -> Result<Vec<u8>> {
            let mut writer =
                KeywordWriter::new(self.collection.shared.settings.build_memory_bytes / 4);
            let mut reader = segment.passage_reader();
            for passage in 0..segment.passage_count() {
                self.check()?;
                writer.push(reader.text(passage)?)?;
            }
            Ok(writer.finish()?)
        })?;
        let (folder, number) = (&self.collection.folder, self.take_number());
        folder.write(FileName::Keywords(number), &bytes)?;
        StoredKeywords::open(folder, number, segment.passage_count())
    }
}
