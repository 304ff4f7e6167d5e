// Host data that stay on a device from pass to pass.
#pragma once

#include <memory>
#include <vector>

#include "backend/engine.hpp"

namespace fockfit {

/// Points the views that are on the host at copies on the device, which last as long as the result.
/// Where the copies that are not there yet would take more than `bytes`, it changes nothing.
///
/// Views are mostly columns of one array, so that is copied as it is, and once. Whoever asks for it
/// while that copy lasts shares it.
std::vector<std::shared_ptr<const Buffer>> make_resident(Engine& device,
                                                         const std::vector<View*>& views,
                                                         double bytes);

}  // namespace fockfit
