// Who is signed in: the answer of `GET /v1/whoami`, or null.

export const session = { identity: null };

export const isAdmin = () => session.identity?.role === "admin";
