/**
 * Tells this compiler from every other, as a version number would not tell two commits apart. The
 * build writes a digest of the sources here. Run from source, nothing is cached unless one is given.
 */
export const stamp: string | undefined = globalThis.process?.env.TRACEFUSE_STAMP;
