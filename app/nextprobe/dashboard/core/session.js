// Who is signed in: the answer of `GET /v1/whoami`, or null.

export const session = { identity: null };

export const isAdmin = () => session.identity?.role === "admin";

/** May work on findings and ask for probes. */
export const isAnalyst = () => isAdmin() || session.identity?.role === "analyst";

export const isAdminOfAllPools = () => isAdmin() && session.identity.pools === null;
