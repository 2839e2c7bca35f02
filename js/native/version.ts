/** The package's, as code: a bundle has no package.json. `scripts/release.mjs version` writes it. */
export const VERSION = '0.2.0'
