// The parts of the HTTP API's replies that the console reads. core.proto documents the fields.

declare namespace Api {
  interface Collection {
    name: string;
    config: { model: string; keyword_index: boolean } | null;
    stats: Stats | null;
    warnings: string[];
    error: string;
    reindex: { model: string; done_text_bytes: number; total_text_bytes: number; error: string } | null;
    adding: Progress | null;
    compaction: Progress | null;
    cold: boolean;
  }

  interface CollectionPage {
    collections: Collection[];
    next_page_token: string;
  }

  interface Progress {
    done_passages: number;
    total_passages: number;
  }

  type DiskPart = "code" | "graph" | "codebook" | "offset" | "hub_cache" | "text" | "metadata" | "log" | "keyword";

  interface Stats {
    documents: number;
    passages: number;
    raw_text_bytes: number;
    index_bytes: number;
    disk_bytes: number;
    disk_usage: Record<`${DiskPart}_bytes`, number>;
    stored_vector_bytes: number;
    buffered_passages: number;
    deleted_passages: number;
    smallest_index_budget: number | null;
  }

  interface Hit {
    id: string;
    score: number;
    text: string;
    start_byte: number;
    metadata: Record<string, unknown>;
    estimated: boolean;
  }

  interface SearchStats {
    recomputed: number;
    cache_hits: number;
    codes_scored: number;
    times: Record<`${"total" | "query" | "index" | "text" | "recompute" | "filter"}_micros`, number>;
  }

  interface SearchLine {
    hits: Hit[];
    stats: SearchStats | null;
    provisional: boolean;
  }

  interface FileLine {
    added_documents: number;
    problem_count: number;
    problems: string[];
  }

  interface Model {
    name: string;
    is_default: boolean;
    error: string;
  }

  interface Worker {
    name: string;
    slots: number;
    running: number;
    busy_micros: number;
    texts: number;
    failed_batches: number;
  }

  interface Server {
    version: string;
    models: Model[];
    workers: Worker[];
    queue: Record<"search_texts" | "write_texts" | "upkeep_texts" | "refused_calls", number>;
  }
}
