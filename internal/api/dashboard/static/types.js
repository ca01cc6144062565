// @ts-check
// These types have the fields of the API that the page reads. A test compares them with the daemon's own types.

/** @typedef {"pop" | "area" | "network" | "ally" | "region" | "country" | "continent" | "world"} Tier */
/** @typedef {"queued" | "metadata" | "checking" | "downloading" | "seeding" | "finished" | "paused" | "failed" | "missing" | "idle"} State */
/** @typedef {Partial<Record<Tier, number>>} ByTier */
/** @typedef {Tier | "origin"} Source */
/** @typedef {Partial<Record<Source, number>>} BySource */

/**
 * @typedef {object} Torrent
 * @property {string} infohash
 * @property {string} name
 * @property {State} state
 * @property {number} progress
 * @property {number} size
 * @property {number} missing_bytes
 * @property {number} position
 * @property {string} dir
 * @property {number} peers
 * @property {number} download_rate
 * @property {number} upload_rate
 * @property {ByTier} bytes_by_tier
 * @property {number} uploaded_bytes
 * @property {number} ratio
 * @property {string} [stall]
 * @property {string} [error]
 * @property {string} added
 * @property {boolean} cached
 * @property {boolean} [publish]
 */

/**
 * @typedef {object} Detail
 * @property {string} magnet
 * @property {boolean} private
 * @property {number} upload_limit
 * @property {number} download_limit
 * @property {number | null} ratio_limit
 * @property {number} piece_length
 * @property {string} pieces
 * @property {Peer[]} connections
 * @property {Tracker[]} trackers
 */

/**
 * @typedef {object} Peer
 * @property {string} address
 * @property {string} client
 * @property {string} site
 * @property {Tier} tier
 * @property {number} progress
 * @property {number} download_rate
 * @property {number} upload_rate
 * @property {boolean} encrypted
 * @property {boolean} web_seed
 */

/**
 * @typedef {object} Tracker
 * @property {string} url
 * @property {boolean} answered
 * @property {number} peers
 * @property {string} [warning]
 * @property {string} [error]
 */

/**
 * @typedef {object} Removed
 * @property {string} message
 */

/**
 * @typedef {object} File
 * @property {number} index
 * @property {string} path
 * @property {number} size
 * @property {number} progress
 * @property {"skip" | "low" | "normal" | "high"} priority
 * @property {string} url
 */

/**
 * @typedef {object} Settings
 * @property {number} upload_limit
 * @property {number} download_limit
 * @property {number} ratio_limit
 * @property {number} max_downloads
 * @property {number} price
 * @property {BySource} [prices]
 * @property {string} currency
 * @property {Tier | "site"} border
 */

/**
 * @typedef {object} TierCost
 * @property {Tier} tier
 * @property {number} bytes
 * @property {number} price
 * @property {number} cost
 */

/**
 * @typedef {object} Summary
 * @property {string} site
 * @property {string} listen
 * @property {string} dir
 * @property {Partial<Record<State, number>>} torrents
 * @property {number} peers
 * @property {number} download_rate
 * @property {number} upload_rate
 * @property {ByTier} rate_by_tier
 * @property {ByTier} bytes_by_tier
 * @property {Tier} border
 * @property {number} crossed_bytes
 * @property {string} currency
 * @property {number} cost
 * @property {TierCost[]} cost_by_tier
 * @property {number} saved
 * @property {string} baseline
 * @property {Settings} settings
 * @property {Cache} [cache]
 * @property {PullSummary} pulls
 * @property {FleetSummary} [fleet]
 */

/**
 * @typedef {object} Pull
 * @property {string} blob
 * @property {string} name
 * @property {"pulling" | "stalled" | "complete" | "abandoned" | "failed"} state
 * @property {number} size
 * @property {number} wanted_bytes
 * @property {number} missing_bytes
 * @property {number} progress
 * @property {number} download_rate
 * @property {number} readers
 * @property {number} members
 * @property {number} seconds
 * @property {BySource} bytes_by_source
 * @property {string} began
 * @property {number} [stalled_seconds]
 * @property {string} [stall]
 * @property {string} [direct]
 * @property {string} [error]
 */

/**
 * @typedef {object} PullSummary
 * @property {number} pulling
 * @property {number} stalled
 * @property {number} download_rate
 * @property {number} served_bytes
 * @property {number} hits
 * @property {number} failures
 * @property {number} cost
 * @property {number} direct_cost
 * @property {BySource} bytes_by_source
 * @property {SourceCost[]} cost_by_source
 * @property {Store} store
 */

/**
 * @typedef {object} SourceCost
 * @property {Source} source
 * @property {number} bytes
 * @property {number} price
 * @property {number} cost
 */

/**
 * @typedef {object} Store
 * @property {number} limit
 * @property {number} used_bytes
 * @property {number} blobs
 * @property {number} evictions
 */

/**
 * @typedef {object} FleetSummary
 * @property {number} members
 * @property {MemberSite[]} sites
 * @property {string} [problem]
 */

/**
 * @typedef {object} MemberSite
 * @property {string} site
 * @property {Tier} tier
 * @property {number} members
 */

/**
 * @typedef {object} Cache
 * @property {number} quota
 * @property {number} held_bytes
 * @property {number} entries
 */

/**
 * @typedef {object} Match
 * @property {string} name
 * @property {number} size
 * @property {number} providers
 * @property {string[]} [tags]
 * @property {string} via
 * @property {Tier} [tier]
 * @property {number} [rtt_ms]
 * @property {string} magnet
 */

export {};
