import unitTests from './ava.config.js';

// The checks that need system packages, or the data sets in TRACEFUSE_DATA.
export default { ...unitTests, files: ['test/system/*.check.ts'], timeout: '10m' };
