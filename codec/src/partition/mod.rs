//! The coding tree: which splits a block allows and the blocks they give.
